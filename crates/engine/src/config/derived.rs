//! Series that are computed from an entity's other metrics, and the language for that.
//!
//! ```text
//! expression = term {("+" | "-") term}
//! term       = factor {("*" | "/") factor}
//! factor     = number | "-" factor | "(" expression ")" | selector | ("sum" | "mean" | "max") "(" selector ")"
//! selector   = name ["{" label ("=" | "!=") pattern {"," …} "}"]
//! ```

use watchfire_state::{Persist, StateError, v2};
use watchfire_types::metric;
use wildmatch::WildMatch;

use crate::{Aggregate, Patterns};

const MAX_BYTES: usize = 1000;
const MAX_DEPTH: usize = 20;
/// The label of a histogram's quantile over all of its other labels.
pub(crate) const POOLED: [&str; 2] = ["of", "all"];

/// One more series for each entity that matches both patterns and has the metrics.
#[derive(Clone, Debug, Default, PartialEq, Persist)]
#[persist(v2::Derived)]
#[non_exhaustive]
pub struct Derived {
    pub name: String,
    pub expression: Expression,
    /// With any, there is a series for each set of values that the first metric has for these labels.
    #[persist(optional)]
    pub by: Vec<String>,
    pub group: Patterns,
    pub entity: Patterns,
}

impl Derived {
    pub(crate) fn applies_to(&self, [group, entity]: [&str; 2]) -> bool {
        self.group.matches(group) && self.entity.matches(entity)
    }

    /// Whether the series is one of its own.
    pub(crate) fn gives(&self, series: &str) -> bool {
        self.name == if self.by.is_empty() { series } else { metric::base(series) }
    }

    /// The name of its series that an input counts in.
    pub(crate) fn name_for(&self, input: &str) -> String {
        let kept = metric::labels(input).filter(|(label, _)| self.by.iter().any(|by| by == label));
        let labels = Vec::from_iter(kept.map(|(label, value)| format!("{label}={value}")));
        if labels.is_empty() { self.name.clone() } else { format!("{}{{{}}}", self.name, labels.join(",")) }
    }
}

/// Arithmetic on the metrics of one entity in one step.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Expression {
    text: String,
    /// In postfix order.
    operations: Vec<Operation>,
    selectors: Vec<Selector>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Operation {
    Number(f64),
    /// The value of the selector with that index.
    Select(usize),
    Apply(char),
}

/// Some series of one metric. With no `aggregate` it must choose just one.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Selector {
    name: String,
    /// Each label, whether it must match or must not, and the pattern.
    labels: Vec<(String, bool, String)>,
    aggregate: Option<Aggregate>,
}

impl Selector {
    /// Whether the series is of its metric, whatever its labels.
    pub(crate) fn is_of(&self, series: &str) -> bool {
        metric::base(series) == self.name || series == self.name
    }

    /// Whether it asks for a quantile of that histogram over all of its labels.
    pub(crate) fn pools(&self, family: &str) -> bool {
        let is_pooled = |(label, _, pattern): &(String, bool, String)| [label, pattern] == POOLED;
        self.name.rsplit_once('_').is_some_and(|(own, _)| own == family) && self.labels.iter().any(is_pooled)
    }

    pub(crate) fn chooses(&self, series: &str) -> bool {
        let is_pooled = metric::labels(series).eq([POOLED.into()]);
        let is_meant = !is_pooled || self.labels.iter().any(|(label, ..)| label == POOLED[0]);
        is_meant
            && self.labels.iter().all(|(label, is_equal, pattern)| {
                let value = metric::labels(series).find(|(name, _)| name == label).unwrap_or_default().1;
                WildMatch::new(pattern).matches(value) == *is_equal
            })
    }

    /// Its value from those of its metric's series, each with whether it is chosen. NaN is none.
    pub(crate) fn value(&self, series: impl Iterator<Item = (f64, bool)>) -> f64 {
        let (mut sum, mut most, mut count, mut is_sent) = (0.0, f64::NAN, 0.0, false);
        for (value, is_chosen) in series.filter(|(value, _)| !value.is_nan()) {
            is_sent = true;
            if is_chosen {
                (sum, most, count) = (sum + value, most.max(value), count + 1.0);
            }
        }
        match self.aggregate {
            // A service that has had no error yet has no series with `code=500`.
            Some(Aggregate::Sum) if is_sent => sum,
            Some(Aggregate::Mean) => sum / count,
            Some(Aggregate::Max) => most,
            None if count == 1.0 => sum,
            _ => f64::NAN,
        }
    }
}

impl Expression {
    pub(crate) fn selectors(&self) -> &[Selector] {
        &self.selectors
    }

    /// The metrics that it reads.
    pub fn metrics(&self) -> impl Iterator<Item = &str> {
        self.selectors.iter().map(|selector| selector.name.as_str())
    }

    /// Whether it divides one metric by another, and so must not be summed over entities.
    pub(crate) fn is_quotient(&self) -> bool {
        self.operations
            .windows(2)
            .any(|pair| pair[1] == Operation::Apply('/') && !matches!(pair[0], Operation::Number(_)))
    }

    /// Whether it is one quantity over another, so that its two parts can each be summed.
    pub(crate) fn is_ratio(&self) -> bool {
        matches!(self.operations[..], [.., divisor, Operation::Apply('/')] if !matches!(divisor, Operation::Number(_)))
    }

    /// `None` if a metric is missing, or it divides by zero.
    pub(crate) fn evaluate(&self, select: impl Fn(usize) -> f64) -> Option<f64> {
        run(&self.operations, select).map(|[value, _]| value)
    }

    /// A ratio's numerator and denominator, or else its value and 1.
    pub(crate) fn evaluate_parts(&self, select: impl Fn(usize) -> f64) -> Option<[f64; 2]> {
        let parts = self.operations.split_last().filter(|_| self.is_ratio());
        parts.map_or_else(|| Some([self.evaluate(&select)?, 1.0]), |(_, parts)| run(parts, &select))
    }
}

/// The two lowest values that the operations leave on the stack.
fn run(operations: &[Operation], select: impl Fn(usize) -> f64) -> Option<[f64; 2]> {
    let (mut stack, mut height) = ([0.0; 2 * MAX_DEPTH + 4], 0);
    for &operation in operations {
        let value = match operation {
            Operation::Number(number) => number,
            Operation::Select(index) => select(index),
            Operation::Apply(sign) => {
                height -= 2;
                let [left, right] = [stack[height], stack[height + 1]];
                match sign {
                    '+' => left + right,
                    '-' => left - right,
                    '*' => left * right,
                    _ => left / right,
                }
            }
        };
        (stack[height], height) = (value.is_finite().then_some(value)?, height + 1);
    }
    (height > 0).then_some([stack[0], stack[1]])
}

impl std::fmt::Display for Expression {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.text)
    }
}

impl std::str::FromStr for Expression {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.len() > MAX_BYTES {
            return Err(format!("an expression can be {MAX_BYTES} bytes at most"));
        }
        let mut parser = Parser { rest: text, parsed: Self { text: text.into(), ..Self::default() } };
        parser.chain(0, 0)?;
        if !parser.rest.trim().is_empty() {
            return Err(parser.expected("+, -, * or /"));
        } else if parser.parsed.selectors.is_empty() {
            return Err("it names no metric".into());
        }
        Ok(parser.parsed)
    }
}

struct Parser<'a> {
    rest: &'a str,
    parsed: Expression,
}

impl<'a> Parser<'a> {
    fn expected(&self, what: &str) -> String {
        match self.rest.trim() {
            "" => format!("expected {what} at its end"),
            rest => format!("expected {what} at {:?}", &rest[..rest.floor_char_boundary(20)]),
        }
    }

    fn take(&mut self, sign: char) -> bool {
        self.rest.trim_start().strip_prefix(sign).map(|rest| self.rest = rest).is_some()
    }

    fn require(&mut self, sign: char) -> Result<(), String> {
        if self.take(sign) { Ok(()) } else { Err(self.expected(&sign.to_string())) }
    }

    /// Text in quotes, or else the characters that are plain.
    fn word(&mut self, what: &str, is_plain: impl Fn(char) -> bool) -> Result<&'a str, String> {
        let word;
        if let Some(quote) = ['"', '\''].into_iter().find(|&quote| self.take(quote)) {
            (word, self.rest) = self.rest.split_once(quote).ok_or("a quote is not closed")?;
            return Ok(word);
        }
        let rest = self.rest.trim_start();
        (word, self.rest) = rest.split_at(rest.find(|c| !is_plain(c)).unwrap_or(rest.len()));
        if word.is_empty() { Err(self.expected(what)) } else { Ok(word) }
    }

    fn name(&mut self, what: &str) -> Result<&'a str, String> {
        self.word(what, |c| c.is_alphanumeric() || "_.:".contains(c))
    }

    /// A sum at level 0, and a product at level 1.
    fn chain(&mut self, level: usize, depth: usize) -> Result<(), String> {
        let operand = |parser: &mut Self| if level == 0 { parser.chain(1, depth) } else { parser.factor(depth) };
        operand(self)?;
        while let Some(sign) = [['+', '-'], ['*', '/']][level].into_iter().find(|&sign| self.take(sign)) {
            operand(self)?;
            self.parsed.operations.push(Operation::Apply(sign));
        }
        Ok(())
    }

    fn factor(&mut self, depth: usize) -> Result<(), String> {
        if depth > MAX_DEPTH {
            return Err(format!("it can be nested {MAX_DEPTH} deep at most"));
        } else if self.take('(') {
            return self.chain(0, depth + 1).and_then(|()| self.require(')'));
        } else if self.take('-') {
            self.parsed.operations.push(Operation::Number(0.0));
            return self.factor(depth + 1).map(|()| self.parsed.operations.push(Operation::Apply('-')));
        }
        let is_number = self.rest.trim_start().starts_with(|c: char| c.is_ascii_digit() || c == '.');
        let name = self.name("a metric or a number")?;
        if is_number {
            let number =
                name.parse().map_err(|_| format!("{name:?} is no number; put a metric of that name in quotes"))?;
            self.parsed.operations.push(Operation::Number(number));
            return Ok(());
        } else if !self.take('(') {
            return self.selector(name, None);
        }
        let aggregate = match name {
            "sum" => Aggregate::Sum,
            "mean" | "avg" => Aggregate::Mean,
            "max" => Aggregate::Max,
            "rate" => return Err("a counter is its rate a second already; leave out rate()".into()),
            _ => return Err(format!("there is no function {name:?}; there are sum, mean and max")),
        };
        let name = self.name("a metric")?;
        self.selector(name, Some(aggregate)).and_then(|()| self.require(')'))
    }

    fn selector(&mut self, name: &str, aggregate: Option<Aggregate>) -> Result<(), String> {
        let mut labels = Vec::new();
        while self.take(if labels.is_empty() { '{' } else { ',' }) {
            let (label, is_equal) = (self.name("a label")?, !self.take('!'));
            self.require('=')?;
            if self.take('~') {
                return Err("a pattern is no regular expression; it takes * and ? as wildcards".into());
            }
            labels.push((label.into(), is_equal, self.word("a value", |c| !",} ".contains(c))?.into()));
        }
        if !labels.is_empty() {
            self.require('}')?;
        }
        self.parsed.operations.push(Operation::Select(self.parsed.selectors.len()));
        self.parsed.selectors.push(Selector { name: name.into(), labels, aggregate });
        Ok(())
    }
}

impl Persist for Expression {
    type Record = String;

    fn to_record(&self) -> String {
        self.text.clone()
    }

    fn from_record(text: String) -> Result<Self, StateError> {
        if text.is_empty() { Ok(Self::default()) } else { text.parse().map_err(StateError::Unsupported) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SERIES: [(&str, f64); 6] = [
        ("a", 6.0),
        ("b c", 2.0),
        ("zero", 0.0),
        ("n{code=200,p=/}", 90.0),
        ("n{code=500,p=/}", 4.0),
        ("n{code=503}", 6.0),
    ];

    fn value(text: &str) -> Option<f64> {
        let expression: Expression = text.parse().unwrap();
        expression.evaluate(|index| {
            let selector = &expression.selectors[index];
            let family = SERIES.iter().filter(|(name, _)| selector.is_of(name));
            selector.value(family.map(|&(name, value)| (value, selector.chooses(name))))
        })
    }

    #[test]
    fn arithmetic_has_the_usual_order_and_functions_go_over_labels() {
        let cases = [
            ("1 + a * 2 - 'b c'", Some(11.0)),
            ("a - 1 - 2", Some(3.0)),
            ("-(a + 2) / \"b c\" / 2", Some(-2.0)),
            ("sum(n{code=5*}) / sum(n)", Some(0.1)),
            ("mean(n{code != \"200\"}) + max(n{p=/})", Some(95.0)),
            ("n{code=500, p=/}", Some(4.0)),
            ("sum(n{code=4*})", Some(0.0)),
            ("sum(absent)", None),
            ("n", None),
            ("1 / (a / zero)", None),
        ];
        cases.into_iter().for_each(|(text, expected)| assert_eq!(value(text), expected, "{text}"));
        let deepest = format!("{}a + 1 * a{}", "a + 1 * (".repeat(MAX_DEPTH), ")".repeat(MAX_DEPTH));
        assert_eq!(value(&deepest), Some(6.0 * 22.0));
    }

    #[test]
    fn a_fault_is_named_with_its_place() {
        let deep = format!("{}a", "(".repeat(30));
        let cases = [
            ("a +", "expected a metric or a number at its end"),
            ("a b", "expected +, -, * or / at \"b\""),
            ("sum(a + b)", "expected ) at \"+ b)\""),
            ("5xx / a", "\"5xx\" is no number; put a metric of that name in quotes"),
            ("a{code=~5..}", "a pattern is no regular expression; it takes * and ? as wildcards"),
            ("1 + 1", "it names no metric"),
            (&deep, "it can be nested 20 deep at most"),
        ];
        cases.into_iter().for_each(|(text, fault)| assert_eq!(text.parse::<Expression>(), Err(fault.into())));
    }
}
