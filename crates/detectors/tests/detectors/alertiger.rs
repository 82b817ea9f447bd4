//! `alertiger` with the shipped weights, on daily series.

use watchfire_detectors_core::{Network, Verdict};

use crate::series::{flags, judge_at, noisy};

fn judge(values: &[f64]) -> Vec<Option<Verdict>> {
    judge_at("alertiger", 86_400, values)
}

/// The flags with the severity for a report.
fn severe(values: &[f64]) -> Vec<usize> {
    let verdicts = judge(values);
    flags(&verdicts, 0).into_iter().filter(|&t| verdicts[t].unwrap().score >= 2.6).collect()
}

/// Step 0 is a Thursday.
fn weekends(t: usize) -> f64 {
    if (t + 3) % 7 >= 5 { 70.0 } else { 100.0 }
}

#[test]
fn the_band_holds_95_percent_of_normal_days_and_the_classifier_clears_most_of_the_rest() {
    let (mut judged, mut outside, mut flagged) = (0.0, 0.0, 0.0);
    for seed in 0..30 {
        let values = noisy(seed, 128, |t| weekends(t) * (seed % 2) as f64 + 0.1 * (seed % 3 * t as u64) as f64);
        for (value, verdict) in values.iter().zip(judge(&values)).skip(28).map(|(x, verdict)| (x, verdict.unwrap())) {
            let is_outside = !(verdict.lower..=verdict.upper).contains(value);
            assert!(is_outside || !verdict.is_anomaly());
            (judged, outside, flagged) =
                (judged + 1.0, outside + f64::from(is_outside), flagged + f64::from(verdict.is_anomaly()));
        }
    }
    assert!(
        (0.03..0.07).contains(&(outside / judged)) && flagged < outside / 3.0,
        "{outside} and {flagged} of {judged}"
    );
}

#[test]
fn spikes_either_way_are_found_at_any_age_and_do_not_blind_it() {
    for day in [9, 20, 50] {
        let mut values = noisy(1, 80, weekends);
        values[day] += 500.0;
        values[day + 5] -= 25.0;
        assert_eq!(severe(&values), [day, day + 5]);
    }
}

#[test]
fn a_lasting_shift_is_flagged_for_a_week_and_its_end_is_not() {
    let values = noisy(2, 130, |t| weekends(t) + if (50..90).contains(&t) { 20.0 } else { 0.0 });
    assert_eq!(severe(&values), Vec::from_iter(50..57));
    let gone: Vec<f64> =
        noisy(2, 130, |_| 98.0).iter().enumerate().map(|(t, &x)| if (50..90).contains(&t) { 0.0 } else { x }).collect();
    assert_eq!(severe(&gone), Vec::from_iter(50..57));
}

#[test]
fn a_first_weekend_may_be_anything() {
    for first in 0..7 {
        let mut values = noisy(first as u64, 21, |t| 1000.0 * weekends(t));
        values[..first].fill(f64::NAN);
        assert_eq!(severe(&values), [0; 0], "from day {first}");
    }
}

#[test]
fn first_weekends_are_not_severe_whatever_day_a_model_starts_on() {
    for first in 0..7 {
        let mut values = noisy(first as u64, 40, weekends);
        values[..first].fill(f64::NAN);
        assert_eq!(severe(&values), [0; 0], "from day {first}");
    }
}

#[test]
fn gaps_and_the_unit_change_nothing_much_and_a_constant_that_moves_is_flagged() {
    let mut values = noisy(3, 90, weekends);
    values[70] += 15.0;
    [30, 31, 52, 60, 61, 62].into_iter().for_each(|t| values[t] = f64::NAN);
    for (unit, offset) in [(1.0, 0.0), (1e-30, 0.0), (1e30, 0.0), (1e-3, 1e5)] {
        assert_eq!(severe(&values.iter().map(|x| x * unit + offset).collect::<Vec<_>>()), [70]);
    }
    let constant: Vec<f64> = (0..40).map(|t| if t == 35 { 0.1001 } else { 0.1 }).collect();
    assert_eq!(flags(&judge(&constant), 0), [35]);
}

#[test]
fn a_weights_file_comes_back_whole_or_is_refused_with_the_cause() {
    let bytes = Network::shipped().to_bytes().unwrap();
    assert_eq!(Network::from_bytes(&bytes).unwrap(), *Network::shipped());
    let changed = |at: usize| {
        let mut bytes = bytes.clone();
        bytes[at] ^= 2;
        Network::from_bytes(&bytes).unwrap_err()
    };
    assert!(
        changed(0).contains("not a file that") && changed(20).contains("version 3") && changed(999).contains("damaged")
    );
    assert!(
        [22, 40, bytes.len() - 1]
            .iter()
            .all(|&end| Network::from_bytes(&bytes[..end]).unwrap_err().contains("cut short"))
    );
}
