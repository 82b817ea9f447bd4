//! The service on a real broker, with default settings. `docs/reference/service-benchmarks.md` has the methods and figures.
//!
//! `scripts/kafka -- cargo bench --bench service -- [PART]…`

#![allow(clippy::unwrap_used)]

#[path = "../../tests/harness/mod.rs"]
mod harness;

mod console;
mod fleets;
mod latency;
mod load;
mod ours;
mod replay;
mod rivals;
mod scale;
mod throughput;

/// As in the binary, so that decoding alone has the same advantage.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const PARTS: [(&str, fn()); 15] = [
    ("json", throughput::json),
    ("committed", throughput::committed),
    ("avro", throughput::avro),
    ("unkeyed", throughput::unkeyed),
    ("release", throughput::release),
    ("forest", throughput::forest),
    ("latency", latency::at_half_load),
    ("million", scale::million),
    ("restart", scale::restart),
    ("level", scale::level),
    ("churn", fleets::churn),
    ("storm", fleets::storm),
    ("idle", scale::idle),
    ("tuning", throughput::tuning),
    ("console", console::pages),
];

fn main() {
    let wanted: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let names = PARTS.map(|(name, _)| name);
    assert!(wanted.iter().all(|name| names.contains(&&name[..])), "the parts are {names:?}");
    for (name, part) in PARTS.into_iter().filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|it| it == name)) {
        println!("\n{name}");
        part();
    }
}
