//! Small changes to an input, with a taste for the edges of numbers and for syntax.

const NUMBERS: &str = "0 -1 1 7 32 64 255 -128 32767 65536 2147483647 -2147483648 4294967295 9223372036854775807 \
    -9223372036854775808 18446744073709551615 99999999999999999999999 253402300799999 1e308 -1e308 1e-320 1e99 0.5 NaN inf";
const WORDS: [&str; 30] = [
    "\"", "\\", "\n", "\r", ",", ";", ":", " ", "=", "{", "}", "[", "]", "null", "true", "-", "+", ".", "/", "é", "²",
    "\u{feff}", "\u{202e}", "\\u0000", "\\ud800", "𝟗", "年", "T", "%", "\0",
];
const VARINTS: [&[u8]; 4] = [
    b"\xff\xff\xff\xff\x07",
    b"\xff\xff\xff\xff\x0f",
    b"\xfe\xff\xff\xff\xff\xff\xff\xff\xff\x01",
    b"\xff\xff\xff\xff\xff\xff\xef\x7f",
];

/// One of the pool, changed in up to four places.
pub(crate) fn of(pool: &[Vec<u8>], random: &mut fastrand::Rng) -> Vec<u8> {
    let mut bytes = random.choice(pool).unwrap().clone();
    for _ in 0..1 + random.usize(..4) * random.usize(..2) {
        let start = random.usize(..=bytes.len());
        let end = (start + random.usize(..12)).min(bytes.len());
        let (place, new): (_, Vec<u8>) = match random.u8(..10) {
            0 => (start..end, Vec::new()),
            1 => (start..(start + 1).min(end), vec![random.u8(..) >> random.u8(..8)]),
            2 => (start..start, bytes[start..end].repeat(1 << random.u8(..8))),
            3 => (start..(start + random.usize(..2)).min(end), random.choice(WORDS).unwrap().into()),
            4 => (start..(start + 1).min(end), random.choice(VARINTS).unwrap().into()),
            5 => {
                let other = random.choice(pool).unwrap();
                (
                    start..end,
                    other.iter().skip(random.usize(..=other.len())).take(random.usize(..40)).copied().collect(),
                )
            }
            6 => (start..end, random.choice(VARINTS).unwrap().iter().cycle().take(end - start).copied().collect()),
            _ => {
                let from = start + bytes[start..].iter().take_while(|byte| !byte.is_ascii_digit()).count();
                let to = from + bytes[from..].iter().take_while(|byte| byte.is_ascii_digit()).count();
                (from..to, random.choice(Vec::from_iter(NUMBERS.split(' '))).unwrap().into())
            }
        };
        bytes.splice(place, new);
    }
    bytes
}
