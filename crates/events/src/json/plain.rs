//! A short cut for server metrics in their plainest form, which is nearly all traffic.
//!
//! Reading these through serde's visitors was the largest cost of intake. This gives up at anything unusual (an escape, an unknown field, a fault),
//! and serde_json then reads the record and words the error. A test holds the two equal.

use crate::{Kind, Observation, Time};

const MAX_LABELS: usize = 16;

/// Fills `into` and gives `Some`, or leaves it in any state.
pub(super) fn decode(text: &str, into: &mut Observation) -> Option<()> {
    into.clear();
    let mut cursor = Cursor { text, at: 0 };
    let (mut time, mut has_metrics) = (None, false);
    cursor.object(|cursor, key| {
        match key {
            "service" if into.group.is_empty() => into.group.push_str(cursor.string()?),
            "host" if into.entity.is_empty() => into.entity.push_str(cursor.string()?),
            "timestamp" => time = Some(Time(cursor.number()? as i64)),
            "metrics" => {
                has_metrics = true;
                cursor.object(|cursor, name| into.push_metric(name, cursor.number()?).ok())?;
            }
            "labels" => labels(cursor, into)?,
            _ => return None,
        }
        Some(())
    })?;
    if !has_metrics || cursor.peek().is_some() {
        return None;
    }
    into.finish_event(Kind::Server, time).ok()
}

fn labels(cursor: &mut Cursor<'_>, into: &mut Observation) -> Option<()> {
    let (mut labels, mut count) = ([("", ""); MAX_LABELS], 0);
    cursor.object(|cursor, name| {
        *labels.get_mut(count)? = (name, cursor.string()?);
        count += 1;
        Some(())
    })?;
    let labels = &mut labels[..count];
    labels.sort_unstable();
    if labels.windows(2).any(|pair| pair[0].0 == pair[1].0) {
        return None;
    }
    labels.iter().try_for_each(|(name, value)| into.push_label(name, value).ok())
}

struct Cursor<'a> {
    text: &'a str,
    at: usize,
}

impl<'a> Cursor<'a> {
    fn byte(&self) -> Option<u8> {
        self.text.as_bytes().get(self.at).copied()
    }

    /// The next byte that is not white space.
    fn peek(&mut self) -> Option<u8> {
        while matches!(self.byte()?, b' ' | b'\t' | b'\n' | b'\r') {
            self.at += 1;
        }
        self.byte()
    }

    fn take(&mut self, wanted: u8) -> Option<()> {
        (self.peek()? == wanted).then(|| self.at += 1)
    }

    /// Calls `value` with each key, to read what follows it.
    fn object(&mut self, mut value: impl FnMut(&mut Self, &'a str) -> Option<()>) -> Option<()> {
        self.take(b'{')?;
        if self.peek()? != b'}' {
            loop {
                let key = self.string()?;
                self.take(b':')?;
                value(self, key)?;
                if self.take(b',').is_none() {
                    break;
                }
            }
        }
        self.take(b'}')
    }

    #[inline]
    fn string(&mut self) -> Option<&'a str> {
        self.take(b'"')?;
        let rest = &self.text.as_bytes()[self.at..];
        let length = rest.iter().position(|&byte| byte == b'"' || byte == b'\\' || byte < b' ')?;
        let string = self.text.get(self.at..self.at + length).filter(|_| rest[length] == b'"')?;
        self.at += length + 1;
        Some(string)
    }

    /// Adds digits to `sum`, and gives how many there were.
    fn digits(&mut self, sum: &mut u64) -> usize {
        let start = self.at;
        while let Some(digit @ b'0'..=b'9') = self.byte() {
            *sum = sum.wrapping_mul(10).wrapping_add(u64::from(digit - b'0'));
            self.at += 1;
        }
        self.at - start
    }

    #[inline]
    fn number(&mut self) -> Option<f64> {
        const POWERS: [f64; 16] =
            [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
        let negative = self.peek()? == b'-';
        let (start, mut sum, mut decimals) = (self.at, 0, 0);
        self.at += usize::from(negative);
        let leading_zero = self.byte()? == b'0';
        let whole = self.digits(&mut sum);
        if whole == 0 || (leading_zero && whole > 1) {
            return None;
        }
        if self.byte()? == b'.' {
            self.at += 1;
            decimals = Some(self.digits(&mut sum)).filter(|&count| count > 0)?;
        }
        if matches!(self.byte()?, b'e' | b'E') {
            self.at += 1;
            self.at += usize::from(matches!(self.byte()?, b'+' | b'-'));
            self.digits(&mut 0);
        } else if whole + decimals < POWERS.len() {
            // Both numbers are exact as floats, so their quotient is rounded correctly.
            let size = sum as f64 / POWERS[decimals];
            return Some(if negative { -size } else { size });
        }
        self.text.get(start..self.at)?.parse().ok().filter(|number: &f64| number.is_finite())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whatever_it_reads_serde_json_reads_the_same() {
        let mut random = fastrand::Rng::with_seed(5);
        let mut read = 0;
        for _ in 0..20_000 {
            let (long, power) = (random.f64() * 1e3, random.i32(-30..30));
            let mut bytes = format!(
                r#"{{"service": "cdn","host":"é-1", "timestamp":{},"labels":{{"b":"x","a":""}},
                "metrics":{{"a":{long},"b":-{long:.3},"c":{long:.1}e{power},"d":0,"e":{}}} }} "#,
                random.u64(..1 << 41),
                random.u64(..),
            )
            .into_bytes();
            for _ in 0..random.u8(..3) {
                let (at, with) = (random.usize(..bytes.len()), b"\"\\{}[]:,.-+e0a9 \n\x01");
                bytes[at] = with[random.usize(..with.len())];
            }
            let Ok(text) = String::from_utf8(bytes) else { continue };
            let (mut quick, mut general) = (Observation::default(), Observation::default());
            if decode(&text, &mut quick).is_some() {
                assert_eq!(super::super::decode_text(&text, &mut general), Ok(()), "{text}");
                assert_eq!(format!("{quick:?}"), format!("{general:?}"), "{text}");
                read += 1;
            }
        }
        assert!(read > 6000, "{read}");
    }
}
