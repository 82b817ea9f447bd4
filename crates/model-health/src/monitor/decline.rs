//! A loss of performance. The latest steps are pooled, over as many as the evidence needs, and held against those
//! before. A difference must outdo both the sampling error and the way that the statistic varies between steps.

use std::collections::VecDeque;

use watchfire_state::{Persist, v2};
use watchfire_types::{Chart, ChartPoint, Time, build, words};

use super::baseline::Standing;
use super::symptoms::amount;
use super::usual::Usual;
use super::{Context, HOUR, Watch};
use crate::performance::{Figure, Metric, Performance, interval};

const MAX_PERIODS: usize = 240;
/// Steps are pooled into periods of an hour and of this many labels.
const LEAST_LABELS: f64 = 30.0;
const LEAST_PERIODS: usize = 4;
/// How many periods are pooled.
const WINDOWS: [usize; 8] = [1, 2, 3, 5, 8, 13, 21, 34];
/// A loss is by this many deviations. A sampling error counts for more, as many statistics are tried in many windows.
const SURPRISE: f64 = 2.75;
const SAMPLING: f64 = 1.55;
/// Unless it is this many times as sure, it must also be worse than the model has been before.
const OVERWHELMING: f64 = 2.0;
/// These repeat what the others say, and with more noise. So they must be this many times as sure.
const SECONDARY: ([&str; 4], f64) = (["calibration", "f1", "precision", "recall"], 1.3);
/// A model is no better than chance once its own past would give that so seldom.
const CHANCE: f64 = 0.001;

#[derive(Clone, Debug, PartialEq, Persist)]
#[persist(v2::Period)]
struct Period {
    performance: Performance,
    standing: Standing,
}

/// A model's measured performance over time, or else its estimates.
#[derive(Clone, Debug, Default, PartialEq, Persist)]
#[persist(v2::PerformanceRecord)]
pub(crate) struct Record {
    periods: VecDeque<Period>,
}

/// A loss, in its most telling statistic.
#[derive(Clone, Persist)]
#[persist(v2::Loss)]
pub(super) struct Loss {
    pub(super) statistic: String,
    pub(super) start: i64,
    pub(super) now: Figure,
    pub(super) usual: f64,
    /// `usual` is a rule's `min` or `max`.
    pub(super) is_limit: bool,
    pub(super) periods: usize,
}

impl Metric {
    /// How much worse a value is than another.
    fn loss(&self, value: f64, usual: f64) -> f64 {
        if self.worse == 0.0 { value.abs() - usual.abs() } else { self.worse * (value - usual) }
    }
}

impl Loss {
    pub(super) fn headline(&self) -> String {
        let title = Metric::named(&self.statistic).map_or("", |metric| metric.title);
        let (value, usual) = (self.now.value, self.usual);
        let what = match self.is_limit {
            true => {
                let [now, limit] = [value, usual].map(|x| words::number_beside(x, value - usual));
                format!("{now}, {} of {limit}", if value > usual { "above its maximum" } else { "below its minimum" })
            }
            // Down is no better for a bias.
            false if self.statistic == "bias" => {
                format!("{}, from {} before", words::number(value), words::number(usual))
            }
            false => amount(value, usual),
        };
        format!("Its {title} is {what}")
    }

    pub(super) fn words(&self) -> String {
        let (headline, Figure { value, error, count }) = (self.headline(), self.now);
        if self.statistic.ends_with("_estimate") {
            let [low, high] = interval(value, error).map(words::number);
            return format!("{headline}. That is from its scores alone, and lies between {low} and {high}. {BLIND}");
        }
        let [margin, count] = [1.96 * error, count].map(words::number);
        format!("{headline}. That is from {count} labels, give or take {margin}.")
    }
}

pub(super) const BLIND: &str = "An estimate cannot see concept drift.";

fn pooled<'a>(periods: impl Iterator<Item = &'a Period>, statistic: &str) -> Option<Figure> {
    periods.filter_map(|period| period.performance.figures.get(statistic).copied()).reduce(Figure::pooled)
}

/// How one statistic varies in a baseline.
struct Baseline {
    usual: Usual,
    level: f64,
    /// The variance of one label, that between periods, and the correlation of one period with the next.
    unit: f64,
    between: f64,
    lasting: f64,
    labels: f64,
}

impl Baseline {
    fn of(figures: &[Figure]) -> Option<Self> {
        let usual = Usual::of(figures.iter().map(|it| it.value)).filter(|usual| usual.count >= LEAST_PERIODS)?;
        let reach = 4.0 * usual.scale;
        let offsets = Vec::from_iter(figures.iter().map(|it| (it.value - usual.median).clamp(-reach, reach)));
        let mean = offsets.iter().sum::<f64>() / offsets.len() as f64;
        let squares = offsets.iter().map(|x| (x - mean).powi(2)).sum::<f64>();
        let lagged = offsets.windows(2).map(|pair| (pair[0] - mean) * (pair[1] - mean)).sum::<f64>();
        let noise = Usual::of(figures.iter().map(|it| it.error.powi(2)))?.median;
        Some(Self {
            usual,
            level: usual.median + mean,
            unit: Usual::of(figures.iter().map(|it| it.error.powi(2) * it.count))?.median,
            between: (squares / (offsets.len() - 1) as f64 - noise).max(0.0),
            lasting: if squares > 0.0 { (lagged / squares).clamp(0.0, 0.8) } else { 0.0 },
            labels: figures.iter().map(|it| it.count).sum(),
        })
    }

    /// Of the mean of that many periods and labels.
    fn variance(&self, periods: usize, labels: f64) -> f64 {
        let count = periods as f64;
        let echoes = (1..periods.min(40)).map(|lag| 2.0 * (1.0 - lag as f64 / count) * self.lasting.powi(lag as i32));
        self.between * (1.0 + echoes.sum::<f64>()) / count + SAMPLING.powi(2) * self.unit / labels
    }

    /// How much further out a short window must be, as one bad period is less rare than its variance suggests.
    fn tail(&self, periods: usize, now: Figure) -> f64 {
        1.0 + 0.5 * (self.between / (self.between + now.error.powi(2) * periods as f64)).max(0.0)
            / (periods * periods) as f64
    }

    /// Of the difference between it and such a window.
    fn deviation(&self, periods: usize, now: Figure) -> f64 {
        let own = (SAMPLING * now.error).powi(2) - SAMPLING.powi(2) * self.unit / now.count;
        let both = self.variance(periods, now.count) + self.variance(self.usual.count, self.labels);
        (both + own.max(0.0) / 2.0).sqrt() * self.usual.caution()
    }
}

impl Record {
    pub(super) fn is_empty(&self) -> bool {
        self.periods.is_empty()
    }

    pub(super) fn push(&mut self, performance: Performance, standing: Standing) {
        let is_short = |last: &&mut Period| {
            let own = &last.performance;
            let has_few = own.figures.values().all(|figure| figure.count < LEAST_LABELS);
            let is_same_hour = own.times[0].div_euclid(HOUR) == performance.times[0].div_euclid(HOUR);
            last.standing == standing && standing != Standing::Borrowed && (has_few || is_same_hour)
        };
        if let Some(Period { performance: last, .. }) = self.periods.back_mut().filter(is_short) {
            last.times = [last.times[0].min(performance.times[0]), last.times[1].max(performance.times[1])];
            for (name, figure) in performance.figures {
                last.figures.entry(name).and_modify(|own| *own = own.pooled(figure)).or_insert(figure);
            }
            return;
        }
        self.periods.push_back(Period { performance, standing });
        if self.periods.len() > MAX_PERIODS {
            // A lasting loss must not push out what it is a loss against.
            let odd = || self.periods.iter().enumerate().filter(|(_, period)| period.standing == Standing::Odd);
            let oldest = odd().next().filter(|_| 2 * odd().count() > MAX_PERIODS).map_or(0, |(at, _)| at);
            self.periods.remove(oldest);
        }
    }

    /// Puts another's calm periods before its own.
    pub(super) fn borrow(&mut self, other: &Self) {
        let calm = other.periods.iter().rev().filter(|period| period.standing != Standing::Odd).take(MAX_PERIODS / 4);
        calm.for_each(|period| self.periods.push_front(Period { standing: Standing::Borrowed, ..period.clone() }));
    }

    pub(super) fn is_borrowed(&self) -> bool {
        2 * self.periods.iter().filter(|period| period.standing == Standing::Borrowed).count() > self.calm().count()
    }

    /// Drops what it has borrowed if that is of a model with other labels, which then has another job.
    pub(super) fn disown_strangers(&mut self) {
        let labels = |is_borrowed: bool| {
            let such = self.periods.iter().filter(|period| (period.standing == Standing::Borrowed) == is_borrowed);
            Usual::of(such.filter_map(|period| period.performance.mean_label))
        };
        if let Some((theirs, own)) = labels(true).zip(labels(false))
            && theirs.beyond(own.median) > theirs.median.abs().min(own.median.abs()).max(theirs.width())
        {
            self.periods.retain(|period| period.standing != Standing::Borrowed);
        }
    }

    fn calm(&self) -> impl DoubleEndedIterator<Item = &Period> {
        self.periods.iter().filter(|period| period.standing != Standing::Odd)
    }

    fn own(&self) -> impl DoubleEndedIterator<Item = &Period> + Clone {
        self.periods.iter().filter(|period| period.standing != Standing::Borrowed)
    }

    /// The time of its latest period.
    pub(super) fn newest(&self) -> Option<i64> {
        Some(self.own().next_back()?.performance.times[1])
    }

    /// The statistics of its latest period, the most telling first.
    pub(super) fn metrics(&self) -> impl Iterator<Item = &'static Metric> {
        let last = self.own().next_back().map(|period| &period.performance.figures);
        Metric::ALL.iter().filter(move |it| last.is_some_and(|last| last.contains_key(it.name)))
    }

    fn figures<'a>(periods: impl Iterator<Item = &'a Period>, statistic: &str) -> Vec<Figure> {
        periods.filter_map(|period| period.performance.figures.get(statistic).copied()).collect()
    }

    /// The loss that its latest periods show. They are then odd.
    pub(super) fn find_loss(&mut self, context: &mut Context<'_>) -> Option<Loss> {
        let mut losses = self.metrics().filter_map(|metric| {
            let watch = (context.watch)(&format!("score.{}", metric.name))?;
            self.past_limit(metric, &watch).or_else(|| self.loss_in(metric, &watch))
        });
        let loss = losses.next()?;
        drop(losses);
        self.periods.iter_mut().rev().take(loss.periods).for_each(|period| period.standing = Standing::Odd);
        Some(loss)
    }

    fn window(&self, statistic: &str, periods: usize, usual: f64) -> Option<Loss> {
        let latest = || self.periods.iter().rev().take(periods);
        let (start, now) = (latest().map(|it| it.performance.times[0]).min()?, pooled(latest(), statistic)?);
        Some(Loss { statistic: statistic.into(), start, now, usual, is_limit: false, periods })
    }

    fn past_limit(&self, metric: &Metric, watch: &Watch) -> Option<Loss> {
        let periods = watch.steps.max(1) as usize;
        let values = Self::figures(self.own().rev().take(periods), metric.name);
        let is_past =
            |limit: f64, sign: f64| values.len() == periods && values.iter().all(|it| sign * (it.value - limit) > 0.0);
        let limit = watch.min.filter(|&min| is_past(min, -1.0)).or(watch.max.filter(|&max| is_past(max, 1.0)))?;
        Some(Loss { is_limit: true, ..self.window(metric.name, periods, limit)? })
    }

    fn loss_in(&self, metric: &Metric, watch: &Watch) -> Option<Loss> {
        let fresh = self.periods.iter().rev().take_while(|period| period.standing == Standing::Calm).count();
        let (mut best, mut surest) = (None, 1.0);
        for periods in WINDOWS.into_iter().filter(|&periods| periods <= fresh) {
            let earlier = || self.calm().take(self.calm().count() - periods);
            let figures = Self::figures(earlier(), metric.name);
            let Some(baseline) = Baseline::of(&figures) else { break };
            let Some(loss) = self.window(metric.name, periods, baseline.level) else { continue };
            let size = metric.loss(loss.now.value, baseline.level);
            if size <= 0.0 {
                continue;
            }
            // A bias counts against the size of the errors.
            let scale = pooled(earlier(), "mae").map_or(0.03, |mae| 0.25 * mae.value) * f64::from(metric.worse == 0.0);
            let least =
                metric.least[0].max(metric.least[1] * baseline.level.abs()).max(scale).max(watch.least(baseline.level));
            let latest = Self::figures(self.periods.iter().rev().take(periods), metric.name);
            // It must be going on still, and not be one bad period that was let pass.
            let is_lasting = [latest.first(), latest.last()]
                .iter()
                .flatten()
                .all(|it| metric.loss(it.value, baseline.level) > size / 3.0);
            let doubt =
                baseline.tail(periods, loss.now) * if SECONDARY.0.contains(&metric.name) { SECONDARY.1 } else { 1.0 };
            let deviations = (loss.now.value - baseline.level).abs() / baseline.deviation(periods, loss.now);
            let mut sureness = deviations * watch.sensitivity / (SURPRISE * doubt);
            if (1.0..OVERWHELMING).contains(&sureness) && self.has_been_worse(metric, &loss) {
                sureness = 0.0;
            }
            let sureness =
                if metric.name == "auc" { sureness.max(at_chance(&figures, &latest, &baseline)) } else { sureness };
            let is_enough = loss.now.count >= LEAST_LABELS && periods >= watch.steps as usize;
            if size > least && is_lasting && is_enough && sureness > surest {
                (best, surest) = (Some(loss), sureness);
            }
        }
        best
    }

    /// Whether as many earlier periods in a row have been worse than a loss, odd ones too.
    fn has_been_worse(&self, metric: &Metric, loss: &Loss) -> bool {
        let earlier = Self::figures(self.periods.iter().take(self.periods.len() - loss.periods), metric.name);
        let mut windows =
            earlier.windows(loss.periods).filter_map(|window| window.iter().copied().reduce(Figure::pooled));
        windows.any(|window| metric.loss(window.value, loss.now.value) > 0.0)
    }

    /// Whether a loss is over. That takes two periods, and as many as it takes to tell.
    pub(super) fn has_recovered(&self, loss: &Loss) -> bool {
        let Some(metric) = Metric::named(&loss.statistic) else { return true };
        let (size, odd) = (
            (loss.now.value - loss.usual).abs(),
            self.periods.iter().rev().take_while(|it| it.standing == Standing::Odd).count(),
        );
        let windows = (2..=odd).filter_map(|periods| self.window(metric.name, periods, loss.usual));
        let is_telling = |it: &Loss| loss.is_limit || it.now.error < size / 5.0 || it.periods >= 2 * loss.periods + 2;
        let Some(latest) = windows.into_iter().find(is_telling) else { return false };
        match loss.is_limit {
            true => (latest.now.value - loss.usual) * (loss.now.value - loss.usual) <= 0.0,
            false => metric.loss(latest.now.value, loss.usual) < metric.loss(loss.now.value, loss.usual) / 4.0,
        }
    }

    /// The most telling statistic that has changed since then, or else the most telling: in words, and whether it is
    /// worse.
    pub(super) fn since(&self, start: i64) -> Option<(String, bool)> {
        let changes = self.metrics().filter(|metric| metric.worse != 0.0).take(3).filter_map(|metric| {
            let is_before = |it: &&Period| it.standing == Standing::Borrowed || it.performance.times[1] < start;
            let baseline = Baseline::of(&Self::figures(self.calm().filter(is_before), metric.name))?;
            let after = || self.own().filter(|it| !is_before(it));
            let now = pooled(after(), metric.name)?;
            let is_worse = metric.loss(now.value, baseline.level) > 2.0 * baseline.deviation(after().count(), now);
            let [value, usual] = [now.value, baseline.level].map(words::number);
            let words = if is_worse {
                amount(now.value, baseline.level)
            } else {
                format!("{value}, where about {usual} is usual")
            };
            Some((format!("{} is {words}", metric.title), is_worse))
        });
        changes.min_by_key(|(_, is_worse)| !is_worse)
    }

    /// Its own periods. The band is what its baseline expects of one.
    pub(super) fn chart(&self, metric: &Metric, step_millis: i64) -> Chart {
        let baseline = Baseline::of(&Self::figures(self.calm(), metric.name));
        let point = |period: &Period| {
            let figure = *period.performance.figures.get(metric.name)?;
            let band = baseline
                .as_ref()
                .map(|it| [-1.0, 0.0, 1.0].map(|side| it.level + side * 2.0 * it.deviation(1, figure)));
            let (time, is_flagged) = (Time(period.performance.times[0]), period.standing == Standing::Odd);
            Some(build!(ChartPoint { time, value: figure.value, band, is_flagged }))
        };
        build!(Chart {
            metric: format!("score.{}", metric.name),
            step_millis,
            points: self.own().filter_map(point).collect()
        })
    }

    pub(super) fn latest(&self, statistic: &str) -> Option<Figure> {
        pooled(self.own().next_back().into_iter(), statistic)
    }
}

/// Over 1 if an AUC has been no better than chance for longer than its past explains. That shows sooner than a fall
/// does, in a model whose AUC varies much.
fn at_chance(before: &[Figure], latest: &[Figure], baseline: &Baseline) -> f64 {
    let is_blind = |it: &Figure| it.value - 0.5 < 2.0 * it.error;
    let Some(now) = latest.iter().copied().reduce(Figure::pooled).filter(|_| latest.len() > 1) else { return 0.0 };
    let share = (before.iter().filter(|it| is_blind(it)).count() + 1) as f64 / (before.len() + 2) as f64;
    let is_clear =
        baseline.level - now.value > SURPRISE * SAMPLING * now.error && is_blind(&now) && latest.iter().all(is_blind);
    if is_clear { latest.len() as f64 * share.ln() / CHANCE.ln() } else { 0.0 }
}
