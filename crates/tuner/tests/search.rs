//! Whole searches on made-up series.

#![allow(clippy::unwrap_used)]

use std::sync::atomic::{AtomicUsize, Ordering};

use watchfire_detectors_core::Setup;
use watchfire_detectors_core::space::{Chosen, Tuning};
use watchfire_detectors_core::tuning::{History, Preference, Rated, Start};
use watchfire_tuner_core::{Knowledge, Objective, Observer, Outcome, Plan, tune};
use watchfire_types::{Step, build};

/// Stops the search once that many trials have ended.
struct After(usize, AtomicUsize);

impl Observer for After {
    fn goes_on(&self) -> bool {
        self.1.load(Ordering::Relaxed) < self.0
    }

    fn tried(&self, _: &Rated) {
        self.1.fetch_add(1, Ordering::Relaxed);
    }
}

/// Hourly values: a wave of that period, and noise with a long tail.
fn wave(period: f64, seed: u64) -> History {
    let mut random = fastrand::Rng::with_seed(seed);
    let noise = std::iter::repeat_with(move || (random.f64() / random.f64()).ln());
    let values = (0..1500)
        .zip(noise)
        .map(|(at, noise)| 100.0 + 40.0 * (f64::from(at) * std::f64::consts::TAU / period).sin() + noise);
    History { step: Step::from_millis(3_600_000).unwrap(), first: 0, values: values.collect() }
}

/// The current detector's threshold is far too high.
fn plan(detectors: &[&str], trials: usize) -> Plan {
    let current = build!(Setup { tuning: Some(Tuning { settings: Chosen::new(), threshold: 300.0 }) });
    build!(Plan { current, detectors: detectors.iter().map(|name| name.parse().unwrap()).collect(), trials })
}

fn search(history: &History, plan: &Plan, knowledge: &Knowledge) -> Outcome {
    tune(history, plan, knowledge, &After(usize::MAX, 0.into())).unwrap()
}

fn cold(plan: &Plan) -> Outcome {
    search(&wave(24.0, 1), plan, &Knowledge::default())
}

#[test]
fn the_seed_fixes_the_outcome_and_the_threads_do_not() {
    let with = |seed, threads| cold(&build!(Plan { seed, threads, ..plan(&["auto", "mmd"], 12) })).trials;
    assert!(with(1, 1).len() == 12 && with(1, 1) == with(1, 3) && with(1, 1) != with(2, 1));
}

#[test]
fn a_poor_detector_is_replaced_and_a_good_one_is_kept() {
    let first = cold(&plan(&["auto"], 9));
    let (better, f_score) = (first.change().unwrap(), |rated: &Rated| rated.measures.unwrap().f_score);
    assert!(f_score(better) > f_score(&first.current) + 0.3 && first.recommendations.len() == 3);
    let again = cold(&build!(Plan { current: better.setup.clone(), seed: 2, ..plan(&["auto", "mmd"], 12) }));
    assert!(again.change().is_none() && again.recommendations[0].setup == better.setup);
    assert_eq!(first.period, Some(24));
}

#[test]
fn each_preference_gets_more_of_its_own_measure() {
    // Blips of all sizes, so that no threshold parts the faults from them.
    let (mut history, mut random) = (wave(24.0, 1), fastrand::Rng::with_seed(1));
    history.values = history.values[..1440].repeat(8).iter().map(|value| value + random.f64().powf(-0.5)).collect();
    let with = |preference| {
        let outcome = search(&history, &build!(Plan { preference, ..plan(&["auto"], 2) }), &Knowledge::default());
        outcome.recommendations[0].measures.unwrap()
    };
    let [strict, keen] = [Preference::Precision, Preference::Recall].map(with);
    assert!(strict.precision > keen.precision && keen.recall > strict.recall, "{strict:?} {keen:?}");
}

#[test]
fn the_papers_objective_orders_by_its_own_terms() {
    let outcome = cold(&build!(Plan { objective: Objective::MseNf, top: 9, ..plan(&["auto", "mmd"], 10) }));
    let measures = outcome.recommendations.iter().map(|rated| rated.measures.unwrap());
    let costs = Vec::from_iter(measures.map(|measures| measures.mse + measures.nf));
    assert!(costs.len() > 1 && costs.is_sorted() && outcome.change().is_some(), "{costs:?}");
}

#[test]
fn a_search_that_is_stopped_gives_the_best_so_far() {
    let stopped =
        |name, after| tune(&wave(24.0, 1), &plan(&[name], 100), &Knowledge::default(), &After(after, 0.into()));
    for (after, teaches) in [(0, false), (3, false), (9, true)] {
        let outcome = stopped("auto", after).unwrap();
        assert_eq!(
            (outcome.trials.len(), outcome.change().is_some(), outcome.warm_start.is_some()),
            (after, true, teaches)
        );
    }
    assert!(stopped("mmd", 0).err().unwrap().contains("before any candidate"));
}

#[test]
fn a_trial_that_fails_or_is_hopeless_does_not_end_the_search() {
    // Too few of its windows are whole for a network to learn from.
    let mut gappy = wave(24.0, 1);
    gappy.values = gappy.values[..420].iter().flat_map(|&value| [value, f64::NAN, f64::NAN, f64::NAN]).collect();
    let outcome = search(&gappy, &plan(&["auto", "lstm"], 24), &Knowledge::default());
    assert!(outcome.trials.iter().any(|trial| trial.failure.is_some()) && outcome.trials.len() == 24);
    assert_eq!(outcome.change().unwrap().setup.detector.name(), "auto");
    let trials = cold(&plan(&["auto", "mmd"], 16)).trials;
    assert!(trials.iter().any(|trial| trial.measures.is_none() && trial.failure.is_none()));
}

#[test]
fn holt_winters_with_only_a_threshold_is_fitted_on_less_than_two_days() {
    let history = History { step: Step::from_millis(10_000).unwrap(), ..wave(24.0, 1) };
    let mut plan = plan(&["auto"], 1);
    plan.current.detector = "holt-winters".parse().unwrap();
    assert!(search(&history, &plan, &Knowledge::default()).current.measures.is_some());
}

#[test]
fn a_short_series_is_refused_and_a_constant_or_huge_one_is_tuned() {
    let of = |values: Vec<f64>| {
        let (history, plan) = (History { values, ..wave(24.0, 1) }, plan(&["auto", "mmd", "holt-winters"], 3));
        tune(&history, &plan, &Knowledge::default(), &After(9, 0.into())).map(|outcome| outcome.recommendations)
    };
    assert_eq!(of(vec![1.0; 399]).unwrap_err(), "it has 399 values, and tuning takes 400");
    for values in [vec![0.0; 400], vec![7.0; 400], (0..400).map(|at| 1e100 / f64::from(1 + at % 7)).collect()] {
        let measures = of(values).unwrap()[0].measures.unwrap();
        assert!((measures.f_score + measures.mse + measures.nf).is_finite(), "{measures:?}");
    }
}

#[test]
fn similar_series_cost_a_few_searches_and_another_kind_gets_its_own() {
    let (plan, mut knowledge, mut starts) = (plan(&["auto"], 3), Knowledge::default(), Vec::new());
    for (seed, period) in (0..).zip([[24.0; 10].as_slice(), &[168.0]].concat()) {
        let outcome = search(&wave(period, seed), &plan, &knowledge);
        assert!(outcome.change().is_some() && (outcome.trials.len() == 1) == (outcome.start == Start::Adopted));
        starts.push(outcome.start);
        outcome.warm_start.map(|warm_start| knowledge.learn(&seed.to_string(), warm_start));
        knowledge = Knowledge::from_bytes(&knowledge.to_bytes().unwrap()).unwrap();
    }
    let expected = [Start::Cold, Start::Warm, Start::Adopted, Start::Cold];
    assert_eq!([starts[0], starts[1], starts[9], starts[10]], expected, "{starts:?}");
    assert_eq!(search(&wave(24.0, 99), &build!(Plan { always_searches: true, ..plan }), &knowledge).start, Start::Warm);
}
