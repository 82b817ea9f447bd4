//! Every parser of ours on mutated and hostile input. None may panic, or take much memory.
//!
//! `WATCHFIRE_FUZZ` sets the inputs for each parser, and `WATCHFIRE_SEED` which ones. Overflow is checked only in a
//! build that is not for release.

#![allow(clippy::unwrap_used)]

mod containers;
mod hostile;
mod mutation;
mod parsers;

use std::panic::{AssertUnwindSafe, catch_unwind};

use peak_alloc::PeakAlloc;

use self::parsers::Parser;

#[global_allocator]
static MEMORY: PeakAlloc = PeakAlloc;

/// For a mutated input, of some kilobytes; and for a hostile one, of up to the largest record.
const CAPS: [usize; 2] = [64 << 20, 160 << 20];

/// Whether it was taken; or what went wrong.
fn attempt(parser: &Parser, input: &[u8], cap: usize) -> Result<bool, String> {
    let before = MEMORY.current_usage();
    MEMORY.reset_peak_usage();
    let is_taken = catch_unwind(AssertUnwindSafe(|| (parser.read)(input))).map_err(|_| "it panicked")?;
    match MEMORY.peak_usage().saturating_sub(before) {
        bytes if bytes > cap => Err(format!("it took {} MiB", bytes >> 20)),
        _ => Ok(is_taken),
    }
}

/// One test, since the count of memory is the whole process's.
#[test]
fn no_input_makes_a_parser_panic_or_take_much_memory() {
    let number = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let (parsers, count, mut faults) = (parsers::all(), number("WATCHFIRE_FUZZ", 2000), Vec::new());
    for (what, name, input) in hostile::all() {
        let outcome = attempt(parsers.iter().find(|parser| parser.name == name).unwrap(), &input, CAPS[1]);
        faults.extend((outcome != Ok(false)).then(|| format!("{name}, {what}: {outcome:?}")));
    }
    for parser in &parsers {
        let (mut random, mut pool) = (fastrand::Rng::with_seed(number("WATCHFIRE_SEED", 1)), parser.seeds.clone());
        assert!(pool.iter().all(|seed| (parser.read)(seed)), "{} refuses one of its seeds", parser.name);
        let (mut taken, known) = (0, faults.len());
        for _ in 0..count / parser.cost {
            let input = mutation::of(&pool, &mut random);
            match attempt(parser, &input, CAPS[0]) {
                // Going on from what was taken gets further from the seeds than one round of changes can.
                Ok(true) if input.len() < 8192 => {
                    pool.truncate(if pool.len() > 200 { parser.seeds.len() } else { pool.len() });
                    pool.push(input);
                    taken += 1;
                }
                Ok(_) => {}
                Err(_) if faults.len() >= known + 3 => break,
                Err(fault) => faults.push(format!("{}: {fault} on b\"{}\"", parser.name, input.escape_ascii())),
            }
        }
        println!("{}: took {taken} of {}", parser.name, count / parser.cost);
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
