//! Nelder and Mead's search for a minimum, for the few parameters of Holt-Winters and ARIMA.

/// It ends when the simplex's values are this close, as a share of the least.
const TOLERANCE: f64 = 1e-6;
const STEPS_A_PARAMETER: usize = 80;

/// Searches from `start`, with first steps of that size. Gives the best point and its value.
pub(super) fn minimise(start: &[f64], size: f64, cost: impl Fn(&[f64]) -> f64) -> (Vec<f64>, f64) {
    let count = start.len();
    // The minimum turns NaN into the highest cost.
    let rated = |point: Vec<f64>| (cost(&point).min(f64::MAX), point);
    let corner = |moved: usize| rated((0..count).map(|at| start[at] + if at == moved { size } else { 0.0 }).collect());
    let mut corners: Vec<(f64, Vec<f64>)> = (0..=count).map(corner).collect();
    let between = |a: &[f64], b: &[f64], share: f64| rated(a.iter().zip(b).map(|(a, b)| a + share * (b - a)).collect());
    for step in 0.. {
        corners.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (best, worst) = (corners[0].0, corners[count].0);
        if worst - best <= TOLERANCE * best.abs() || step == STEPS_A_PARAMETER * count {
            break;
        }
        let centre: Vec<f64> =
            (0..count).map(|at| corners[..count].iter().map(|c| c.1[at]).sum::<f64>() / count as f64).collect();
        let towards_worst = |share| between(&centre, &corners[count].1, share);
        let reflected = towards_worst(-1.0);
        let next = match reflected.0 {
            value if value < best => Some(towards_worst(-2.0)).filter(|far| far.0 < value).or(Some(reflected)),
            value if value < corners[count - 1].0 => Some(reflected),
            value => {
                Some(towards_worst(if value < worst { -0.5 } else { 0.5 })).filter(|near| near.0 < value.min(worst))
            }
        };
        match next {
            Some(next) => corners[count] = next,
            None => (1..=count).for_each(|at| corners[at] = between(&corners[0].1, &corners[at].1, 0.5)),
        }
    }
    let (value, point) = corners.swap_remove(0);
    (point, value)
}
