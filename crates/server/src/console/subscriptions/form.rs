//! A subscription as the fields of a form, and the choices that the form offers.

use std::collections::BTreeSet;
use std::str::FromStr;

use watchfire_engine_core::{EntityView, Grouping, Patterns, Subscription};
use watchfire_types::{Kind, Time, build, content_id, metric};

use crate::console::forms::Fields;

const MAX_OFFERED: usize = 300;
const STATISTICS: [&str; 11] =
    ["mean", "coverage", "nondefault_coverage", "std", "p5", "p50", "p95", "p99", "psi", "distinct", "top_share"];

/// Stands for all that a subscription says, so that a form can tell whether someone has changed it.
pub(super) fn version(subscription: &Subscription) -> String {
    content_id(&[&serde_json::json!(subscription).to_string()], Time(0))
}

impl Fields {
    pub(super) fn of(id: &str, subscription: &Subscription) -> Self {
        let Subscription { group, entity, features, statistics, report_when, recipients, .. } = subscription.clone();
        let report_when = report_when.map(|grouping| match grouping {
            Grouping::All => "all".into(),
            Grouping::AtLeast(count) => count.to_string(),
            _ => "any".into(),
        });
        let text = |number: Option<f64>| number.map(|number| number.to_string());
        let single = [
            ("id", Some(id.into())),
            ("seen", Some(version(subscription))),
            ("for_everyone", (!subscription.personal).then(|| "1".into())),
            ("group", Some(group)),
            ("entity", Some(entity)),
            ("report_when", report_when),
            ("sensitivity", text(subscription.sensitivity)),
            ("severity", text(subscription.severity)),
            ("duration", text(subscription.duration.map(f64::from))),
            ("concurrency", text(subscription.concurrency)),
            ("traffic_ratio", text(subscription.traffic_ratio)),
            ("recipients", Some(recipients.join("\n"))),
        ];
        let lists = [("feature", features), ("statistic", statistics)];
        let lists =
            lists.into_iter().flat_map(|(name, values)| values.into_iter().map(move |value| (name, Some(value))));
        Self(single.into_iter().chain(lists).filter_map(|(name, value)| Some((name.into(), value?))).collect())
    }

    /// All values of a name. The field `more_NAME` has further ones, between commas.
    fn list(&self, name: &str) -> Vec<String> {
        let ticked = self.0.iter().filter(|field| field.0 == name).map(|field| &field.1[..]);
        let all = ticked.chain(self.get(&format!("more_{name}")).split(',').map(str::trim));
        BTreeSet::from_iter(all.filter(|value| !value.is_empty()).map(String::from)).into_iter().collect()
    }

    fn number<T: FromStr>(&self, name: &str) -> Result<Option<T>, String> {
        self.given(name)
            .map(|text| text.parse().map_err(|_| format!("{name}: {text:?} is not a fitting number")))
            .transpose()
    }

    pub(super) fn subscription(&self) -> Result<Subscription, String> {
        let report_when = match self.get("report_when") {
            "any" => Some(Grouping::Any),
            "all" => Some(Grouping::All),
            _ => self.number("report_when")?.map(Grouping::AtLeast),
        };
        let recipients =
            self.get("recipients").split([',', ';', '\n']).map(str::trim).filter(|address| !address.is_empty());
        Ok(build!(Subscription {
            group: self.get("group").into(),
            entity: self.get("entity").into(),
            features: self.list("feature"),
            statistics: self.list("statistic"),
            report_when,
            sensitivity: self.number("sensitivity")?,
            severity: self.number("severity")?,
            duration: self.number("duration")?,
            concurrency: self.number("concurrency")?,
            traffic_ratio: self.number("traffic_ratio")?,
            recipients: recipients.map(String::from).collect(),
            personal: self.given("for_everyone").is_none(),
        }))
    }

    /// The features and the statistics to offer for some entities, each with whether it is chosen.
    pub(super) fn choices(&self, entities: &[EntityView]) -> [Vec<(String, bool)>; 2] {
        let (mut features, mut statistics) = (BTreeSet::new(), BTreeSet::new());
        for series in entities.iter().flat_map(|entity| &entity.series) {
            let feature = match series.metric.rsplit_once('.').filter(|_| series.kind == Kind::Model) {
                Some((feature, statistic)) => {
                    statistics.extend(STATISTICS.into_iter().chain([statistic]).map(Patterns::exactly));
                    feature.split(['=', '[']).next().filter(|name| !name.is_empty()).unwrap_or(feature)
                }
                None => metric::base(&series.metric),
            };
            features.insert(Patterns::exactly(feature));
        }
        [("feature", features), ("statistic", statistics)].map(|(name, known)| {
            let chosen = self.list(name);
            let all = BTreeSet::from_iter(known.into_iter().take(MAX_OFFERED).chain(chosen.clone()));
            all.into_iter().map(|value| (value.clone(), chosen.contains(&value))).collect()
        })
    }

    /// The ways to group, each as its value, its words and whether it is chosen.
    pub(super) fn groupings(&self) -> Vec<(String, String, bool)> {
        let chosen = self.get("report_when");
        let counts = BTreeSet::from_iter([2, 3, 4, 5, 10].into_iter().chain(chosen.parse::<u32>().ok()));
        let named = [
            ("", "as the config's rules say"),
            ("any", "any of them is anomalous"),
            ("all", "all are anomalous at once"),
        ];
        let counted =
            counts.into_iter().map(|count| (count.to_string(), format!("at least {count} are anomalous at once")));
        let all = named.into_iter().map(|(value, words)| (value.into(), words.into())).chain(counted);
        all.map(|(value, words): (String, String)| (value.clone(), words, value == chosen)).collect()
    }
}
