//! Shared by the broker tests, the fault run and the benchmarks: a broker's topics, the service as a process, its input and its peers.

#![allow(dead_code, reason = "each user needs only a part")]

pub(crate) mod input;
pub(crate) mod kafka;
pub(crate) mod peers;
pub(crate) mod process;
pub(crate) mod service;

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::time::{Duration, Instant};

/// Polls until `probe` gives something. The limit is there to end a test that is stuck, not to time it.
#[track_caller]
pub(crate) fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(began.elapsed() < Duration::from_secs(150), "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// A loopback port that nothing listens on, below those that outgoing connections take.
pub(crate) fn free_port() -> u16 {
    // A test may bind its port much later, so none is given twice.
    static GIVEN: Mutex<BTreeSet<u16>> = Mutex::new(BTreeSet::new());
    eventually("a free port", || {
        let port = fastrand::u16(10_000..20_000);
        (GIVEN.lock().unwrap().insert(port) && std::net::TcpListener::bind(("127.0.0.1", port)).is_ok()).then_some(port)
    })
}

/// A variable that `scripts/test` or `scripts/kafka` sets. Without it the test fails; it does not skip.
pub(crate) fn required(name: &str) -> String {
    std::env::var(name).unwrap_or_else(|_| panic!("{name} is not set; run this through scripts/test or scripts/kafka"))
}
