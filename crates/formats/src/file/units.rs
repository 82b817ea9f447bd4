//! The units that Grafana's formatted exports have, in which one column goes from `980 ms` to `1.02 s`.

const TIMES: [(&str, f64); 7] = [
    ("ns", 1e-9),
    ("μs us", 1e-6),
    ("ms", 1e-3),
    ("s sec", 1.0),
    ("min mins", 60.0),
    ("h hour hours", 3600.0),
    ("day days", 86_400.0),
];
/// Words for a large count, before a unit or alone.
const COUNTS: [(&str, f64); 4] = [("K k", 1e3), ("M Mil", 1e6), ("Bil", 1e9), ("Tri", 1e12)];
const PREFIXED: [&str; 8] = ["B", "b", "B/s", "b/s", "bps", "p/s", "Hz", "W"];

fn find(table: &[(&str, f64)], word: &str) -> Option<f64> {
    table.iter().find(|(words, _)| words.split(' ').any(|known| known == word)).map(|(_, factor)| *factor)
}

/// The unit without its prefix, and how many of those it is. A unit that is not known stays as it is.
pub(super) fn base(unit: &str) -> (&str, f64) {
    let (first, rest) = unit.split_once(' ').unwrap_or((unit, ""));
    let prefixed = || {
        let power = "KMGTP"
            .find(unit.chars().next()?.to_ascii_uppercase())
            .filter(|_| !unit.starts_with(['m', 'g', 't', 'p']))?;
        let (rest, step) = unit[1..].strip_prefix('i').map_or((&unit[1..], 1000f64), |rest| (rest, 1024.0));
        PREFIXED.contains(&rest).then(|| (rest, step.powi(power as i32 + 1)))
    };
    let time = find(&TIMES, unit).map(|factor| ("s", factor));
    time.or(find(&COUNTS, first).map(|factor| (rest, factor))).or_else(prefixed).unwrap_or((unit, 1.0))
}
