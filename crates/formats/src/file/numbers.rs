//! Numbers as people and spreadsheets write them: with either decimal mark, grouped digits, and
//! [`units`](super::units).

use unicode_normalization::UnicodeNormalization;

const NOT_A_NUMBER: &str = "is not a number; write numbers like 1234.5, and leave missing ones empty";
const MISSING: &str = "- – — null none nil na n/a undefined";

/// A number with a decimal point. NaN for the usual ways to write that there is none.
pub(crate) fn parse_number(text: &str) -> Option<f64> {
    // A spreadsheet's errors, such as #N/A and #WERT!, have other names in each language.
    let is_error =
        || text.strip_prefix('#').is_some_and(|name| name.starts_with(|c: char| c.is_alphabetic() || c == '¡'));
    let missing = || {
        text.is_empty()
            || is_error()
            || MISSING.split(' ').chain(["no data"]).any(|word| text.eq_ignore_ascii_case(word))
    };
    text.parse().ok().or_else(|| missing().then_some(f64::NAN))
}

/// A cell taken apart.
pub(super) struct Written {
    is_negative: bool,
    /// With their marks, and perhaps an exponent.
    digits: String,
    pub(super) unit: String,
}

/// What a number says of its file's decimal mark.
pub(super) enum Mark {
    None,
    Is(char),
    /// It has this one mark before three digits, as in `1,234`.
    Unclear(char),
}

fn other(mark: char) -> char {
    if mark == '.' { ',' } else { '.' }
}

impl Written {
    pub(super) fn new(cell: &str) -> Result<Self, &'static str> {
        // A power, as in m², must not become a digit.
        let plain: String = cell
            .chars()
            .flat_map(|c| if "²³".contains(c) { vec![c] } else { [c].into_iter().nfkc().collect() })
            .collect();
        let plain = plain.replace(['−', '–'], "-");
        let bracketed = plain.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
        let negated = bracketed.or(plain.strip_prefix('-')).or(plain.strip_suffix('-'));
        let text = negated.or(plain.strip_prefix('+')).unwrap_or(&plain).trim();
        let (currency, text) = text.split_at(text.find(|c| !"$€£¥ ".contains(c)).unwrap_or(0));
        let (mut digits, mut rest) = (String::new(), text);
        while let Some(next) = rest.chars().next() {
            let tail = &rest[next.len_utf8()..];
            let run = |text: &str| text.bytes().take_while(u8::is_ascii_digit).count();
            match next {
                '0'..='9' | '.' | ',' => digits.push(next),
                ' ' | '\'' | '’' if run(tail) == 3 && !digits.contains(['.', ',']) => {}
                'e' | 'E' if run(tail.trim_start_matches(['+', '-'])) > 0 => digits.push('e'),
                '+' | '-' if digits.ends_with('e') => digits.push(next),
                _ => break,
            }
            rest = tail;
        }
        let unit = format!("{} {}", rest.trim(), currency.trim()).trim().to_owned();
        let is_unit = unit.len() <= 16 && unit.chars().all(|c| c.is_alphabetic() || " /%°$€£¥²³".contains(c));
        if !is_unit || !digits.contains(|c: char| c.is_ascii_digit()) {
            return Err(NOT_A_NUMBER);
        }
        Ok(Self { is_negative: negated.is_some(), digits, unit })
    }

    pub(super) fn mark(&self) -> Mark {
        let Some(at) = self.digits.rfind(['.', ',']) else { return Mark::None };
        let (whole, mark, rest) = (&self.digits[..at], char::from(self.digits.as_bytes()[at]), &self.digits[at + 1..]);
        if whole.contains(mark) {
            Mark::Is(other(mark))
        } else if rest.len() == 3 && !rest.contains('e') && (1..=3).contains(&whole.len()) && !whole.starts_with('0') {
            Mark::Unclear(mark)
        } else {
            Mark::Is(mark)
        }
    }

    /// Its value, without regard to its unit.
    pub(super) fn value(&self, decimal: char) -> Result<f64, &'static str> {
        let (whole, rest) = self.digits.split_once(decimal).unwrap_or((&self.digits, ""));
        let groups: Vec<&str> = whole.split(other(decimal)).collect();
        // India groups by two, but for the last three digits.
        let is_grouped = |first: &str, middle: &[&str], last: &str| {
            (1..=3).contains(&first.len())
                && !first.starts_with('0')
                && middle.iter().all(|g| matches!(g.len(), 2 | 3))
                && last.len() == 3
        };
        if rest.contains(other(decimal))
            || matches!(groups[..], [first, ref middle @ .., last] if !is_grouped(first, middle, last))
        {
            return Err("has another decimal mark than the file's other numbers, or than --decimal says");
        }
        let plain = if rest.is_empty() { groups.concat() } else { format!("{}.{rest}", groups.concat()) };
        plain.parse().map(|size: f64| if self.is_negative { -size } else { size }).map_err(|_| NOT_A_NUMBER)
    }
}
