//! Holidays.

use serde_json::json;
use watchfire_engine_core::{Output, Settings};
use watchfire_types::build;

use crate::scenario::*;

const STEP: i64 = 10 * MINUTE;
/// A Wednesday.
const HOLIDAY: i64 = 27;

/// Five weeks of a host that is busy in office hours, but not on the holiday. Its latency is that many times as high at
/// that day's noon.
fn office(holidays: Vec<i64>, slowness: f64) -> Output {
    let event = |t: i64| {
        let (day, hour) = (t / 144, (t % 144) as f64 / 6.0);
        let is_open = (day + 3) % 7 < 5 && day != HOLIDAY;
        let busy = if is_open { (hour - 8.0).min(18.0 - hour).clamp(0.0, 1.0) } else { 0.0 };
        let slowness = if day == HOLIDAY && (12.0..13.0).contains(&hour) { slowness } else { 1.0 };
        let metrics = json!({"requests": calm("r", t) * (0.5 + 9.5 * busy), "latency": calm("l", t) * slowness});
        host_at("h", START + t * STEP, metrics)
    };
    run(with_step(STEP, build!(Settings { holidays, ..settings(vec![]) })), (0..36 * 144).map(event))
}

/// The day and the main metric of each report from the fourth week on.
fn told(output: &Output) -> Vec<(i64, &str)> {
    let all = output.notices.iter().map(|it| ((it.report.time.0 - START) / DAY, &it.report.anomalies[0].metric[..]));
    let mut told = Vec::from_iter(all.filter(|(day, _)| *day >= 21));
    told.dedup();
    told
}

#[test]
fn a_quiet_weekday_is_reported_unless_it_is_a_holiday_and_the_days_after_it_are_not() {
    assert_eq!(told(&office(vec![], 1.0)), [(HOLIDAY, "requests")]);
    assert_eq!(told(&office(vec![START / DAY + HOLIDAY], 1.0)), []);
}

#[test]
fn a_holiday_is_not_learned_and_hides_no_slowness() {
    let output = office(vec![START / DAY + HOLIDAY], 3.0);
    assert_eq!(told(&output), [(HOLIDAY, "latency")]);
    let mut points = output.points.iter().flatten().filter(|point| point.series.metric == "requests");
    let noon = points.find(|point| point.time.0 == START + (HOLIDAY + 7) * DAY + DAY / 2).unwrap();
    assert!((noon.verdict.unwrap().expected - 1000.0).abs() < 30.0);
}
