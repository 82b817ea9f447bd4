//! The same parsers under libFuzzer, which `scripts/fuzz` builds with coverage. An input's first byte picks the parser.

#![no_main]
#![allow(clippy::unwrap_used)]

mod containers;
#[allow(dead_code, reason = "the names and costs are for the seeded test")]
mod parsers;

thread_local!(static PARSERS: Vec<parsers::Parser> = parsers::all());

/// A panic that a parser catches by itself is no fault. One that reaches libFuzzer still aborts.
fn start() {
    drop(std::panic::take_hook());
    let corpus = std::env::var("WATCHFIRE_CORPUS").unwrap();
    for (number, parser) in (0u8..).zip(parsers::all()) {
        for (at, seed) in parser.seeds.iter().enumerate() {
            std::fs::write(format!("{corpus}/seed-{number}-{at}"), [&[number], &seed[..]].concat()).unwrap();
        }
    }
}

libfuzzer_sys::fuzz_target!(init: start(), |input: &[u8]| {
    if let [number, bytes @ ..] = input {
        PARSERS.with(|all| all.get(usize::from(*number)).map(|parser| (parser.read)(bytes)));
    }
});
