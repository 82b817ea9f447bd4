//! Agreement with statsmodels and Prophet. `fixtures/peers.py` makes their figures.

use serde_json::Value;

use crate::judged;

#[test]
fn forecasts_intervals_and_chows_p_value_agree_with_statsmodels_and_prophet() {
    let fixture: Value = serde_json::from_str(include_str!("../fixtures/peers.json")).unwrap();
    let numbers = |value: &Value| Vec::from_iter(value.as_array().unwrap().iter().map(|x| x.as_f64().unwrap()));
    let (change, load, mut failed) =
        (fixture["change"].as_u64().unwrap() as usize, numbers(&fixture["load"]), Vec::new());
    for case in fixture["cases"].as_array().unwrap() {
        let (verdict, curves) = judged(
            case["monitor"].clone(),
            change,
            &[("y", &numbers(&fixture[case["series"].as_str().unwrap()])), ("load", &load)],
        );
        let (name, model) = (&case["name"], &verdict.findings[0].model);
        if let Some(p_value) = case["p_value"].as_f64() {
            assert!((verdict.findings[0].p_value.unwrap() / p_value - 1.0).abs() < 1e-5, "{verdict:?} and {p_value}");
            continue;
        }
        let (bands, noise) = (
            Vec::from_iter(curves[0].chart.points[change..].iter().map(|point| point.band.unwrap())),
            case["noise"].as_f64().unwrap(),
        );
        let largest = |errors: &mut dyn Iterator<Item = f64>| errors.map(f64::abs).fold(0.0, f64::max);
        let forecast =
            largest(&mut bands.iter().zip(numbers(&case["expected"])).map(|(band, theirs)| (band[1] - theirs) / noise));
        // The band is a multiple of the forecast's spread, so its growth from the first step on can be compared.
        let growth = |at: usize| (bands[at][2] - bands[at][1]) / (bands[0][2] - bands[0][1]);
        let spread = largest(
            &mut numbers(&case["growth"]).into_iter().enumerate().map(|(at, theirs)| growth(at) / theirs - 1.0),
        );
        println!("{name}: forecast within {forecast:.3} deviations of the noise, interval within {spread:.3}; {model}");
        failed.extend(
            (forecast > 0.15 || spread > 0.1 || !model.contains(case["model"].as_str().unwrap())).then_some(name),
        );
    }
    assert!(failed.is_empty(), "{failed:?}");
}
