//! Each page's median time, with few series and with many.

use std::time::Instant;

use crate::load::Load;
use crate::ours::catch_up;

const PAGES: [&str; 6] = [
    "",
    "?q=host-42",
    "/reports",
    "/entity?group=service-2&entity=host-42",
    "/series?group=service-2&entity=host-42&metric=metric_0",
    "/subscriptions/edit?group=service-2&entity=host-42&preview=1",
];

pub(crate) fn pages() {
    let [few, many] = [1000, 100_000].map(|series| {
        // As many steps as the console keeps.
        let load = Load::json(series, 20, 2016);
        let (_, service) = catch_up(&load.fill(), &load, "");
        PAGES.map(|page| {
            let mut times = [(); 9].map(|()| {
                let began = Instant::now();
                assert_eq!(service.get(&format!("/console{page}")).unwrap().0, 200);
                began.elapsed().as_secs_f64() * 1e3
            });
            *times.select_nth_unstable_by(4, f64::total_cmp).1
        })
    });
    println!("page | ms with 1,000 series | with 100,000 | ratio");
    for (page, (few, many)) in PAGES.iter().zip(few.into_iter().zip(many)) {
        println!("/console{page} | {few:.0} | {many:.0} | {:.1}", many / few);
    }
}
