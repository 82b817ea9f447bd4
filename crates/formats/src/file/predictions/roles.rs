//! What each column of a log of predictions is for, from its name or from the user.

use std::str::FromStr;

use crate::file::columns::is_time;

/// What a column is for. Any other is a feature.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Role {
    Time,
    Product,
    Model,
    Request,
    Item,
    Score,
    Label,
    Ignore,
}

/// Each role's name, and the names of columns that have it. The likeliest come first.
const ROLES: [(Role, &str, &str); 8] = [
    (
        Role::Time,
        "time",
        "event_time event_timestamp prediction_time prediction_timestamp prediction_ts inference_time predicted_at scored_at created_at",
    ),
    (Role::Product, "product", "product"),
    (Role::Model, "model", "model model_name model_id model_version"),
    (Role::Request, "request", "request_id prediction_id inference_id event_id transaction_id id uuid identifier"),
    (Role::Item, "item", "item_id"),
    (
        Role::Score,
        "score",
        "score y_pred_proba probabilities probability predicted_probability pred_proba proba prob y_prob y_score prediction_score prediction y_pred predicted pred y_hat predicted_label predicted_class prediction_label",
    ),
    (Role::Label, "label", "label y_true target actual actual_label true_label ground_truth outcome y"),
    (Role::Ignore, "ignore", "index __index_level_0__"),
];
/// Two or more columns that start with one of these are a probability for each class.
const CHANCES: [&str; 6] = ["y_pred_proba_", "probability_", "pred_proba_", "proba_", "prob_", "p_"];

impl FromStr for Role {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let known = ROLES.iter().find(|(_, own, _)| *own == name).map(|(role, ..)| *role);
        known.ok_or_else(|| format!("{name:?} is no role; they are {}", ROLES.map(|(_, name, _)| name).join(", ")))
    }
}

/// What the user says of a file that may hold predictions.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Hints {
    /// It does, whatever it looks like.
    pub is_certain: bool,
    /// It is training rows, which need no time and no score.
    pub is_reference: bool,
    /// An empty name says that no column has that role.
    pub columns: Vec<(Role, String)>,
    /// For all rows.
    pub product: Option<String>,
    pub model: Option<String>,
}

impl Hints {
    /// Whether rows that are no events are predictions for sure.
    pub(in crate::file) fn is_settled(&self) -> bool {
        self.is_certain || self.is_reference
    }
}

/// The indices of a file's columns, by what they are for.
#[derive(Default)]
pub(in crate::file) struct Roles {
    pub(super) names: Vec<String>,
    /// By [`Role`].
    taken: [Option<usize>; 7],
    /// Each with its class.
    pub(super) chances: Vec<(usize, String)>,
    pub(super) features: Vec<usize>,
    left_out: Vec<usize>,
}

fn is_named(column: &str, known: &str) -> bool {
    let fold = |c: char| if c == ' ' || c == '-' { '_' } else { c.to_ascii_lowercase() };
    column.trim().chars().map(fold).eq(known.chars())
}

impl Roles {
    pub(in crate::file) fn guess(names: Vec<String>, hints: &Hints) -> Self {
        let (mut roles, mut free) = (Self::default(), Vec::from_iter(0..names.len()));
        for (role, name) in &hints.columns {
            let column = free.extract_if(.., |at| names[*at] == *name).next();
            match roles.taken.get_mut(*role as usize) {
                Some(taken) => *taken = column.filter(|_| !name.is_empty()),
                None => roles.left_out.extend(column),
            }
        }
        let is_open = |role: Role| hints.columns.iter().all(|(given, _)| *given != role);
        for prefix in CHANCES.iter().filter(|_| is_open(Role::Score)) {
            let class = |at: &usize| Some((*at, names[*at].strip_prefix(prefix)?.to_owned()));
            // So short a prefix is more often a feature's.
            let is_wanted =
                *prefix != "p_" || !names.iter().any(|name| ROLES[5].2.split(' ').any(|known| is_named(name, known)));
            if roles.chances.is_empty() && is_wanted && free.iter().filter_map(class).count() > 1 {
                roles.chances = free.iter().filter_map(class).collect();
                free.retain(|at| class(at).is_none());
            }
        }
        for (role, _, known) in ROLES.into_iter().filter(|(role, ..)| *role == Role::Ignore || is_open(*role)) {
            let usual = Vec::from_iter(free.iter().copied().filter(|&at| role == Role::Time && is_time(&names[at])));
            let first = usual.iter().copied().min_by_key(|&at| !is_named(&names[at], "timestamp"));
            let named =
                known.split(' ').filter_map(|known| free.iter().copied().find(|&at| is_named(&names[at], known)));
            let (is_exact, mut all) =
                (first.is_some_and(|at| is_named(&names[at], "timestamp")), Vec::from_iter(named));
            all.splice(if is_exact { 0..0 } else { all.len()..all.len() }, first);
            if let Some(taken) =
                roles.taken.get_mut(role as usize).filter(|_| role != Role::Score || roles.chances.is_empty())
            {
                *taken = (!all.is_empty()).then(|| all.remove(0));
            }
            // A second form of the score, such as the class that it gives, would explain all of it.
            roles.left_out.extend(all.into_iter().filter(|_| matches!(role, Role::Score | Role::Ignore | Role::Time)));
            free.retain(|at| !roles.taken.contains(&Some(*at)) && !roles.left_out.contains(at));
        }
        roles.features = free.into_iter().filter(|&at| !names[at].is_empty()).collect();
        Self { names, ..roles }
    }

    pub(in crate::file) fn of(&self, role: Role) -> Option<usize> {
        self.taken.get(role as usize).copied().flatten()
    }

    pub(in crate::file) fn has_names<'a>(&self, names: impl Iterator<Item = &'a String>) -> bool {
        names.eq(&self.names)
    }

    pub(in crate::file) fn has_score(&self) -> bool {
        self.of(Role::Score).is_some() || !self.chances.is_empty()
    }

    /// Whether it has labels for the rows of another file, and nothing else.
    pub(in crate::file) fn is_labels(&self) -> bool {
        self.of(Role::Request).and(self.of(Role::Label)).is_some() && self.features.is_empty() && !self.has_score()
    }

    /// An error if a column that the user has named is not there.
    pub(in crate::file) fn check(&self, hints: &Hints) -> Result<(), String> {
        let unknown = hints
            .columns
            .iter()
            .find(|(role, name)| *role != Role::Ignore && !name.is_empty() && !self.names.contains(name));
        match unknown.filter(|_| !self.is_labels()) {
            Some((_, name)) => Err(format!("--column: it has no column {name:?}, only {}", list(self.names.iter()))),
            None if self.of(Role::Time).is_none() && !hints.is_reference => {
                Err("no time column; name it `timestamp`, or give --column time=NAME".into())
            }
            None => Ok(()),
        }
    }

    /// What it has made of the columns, for the user to check.
    pub(in crate::file) fn note(&self) -> String {
        let roles =
            ROLES.iter().filter_map(|(role, name, _)| Some(format!("{name} is {:?}", self.names[self.of(*role)?])));
        let named = |words: &str, all: &[usize]| {
            (!all.is_empty()).then(|| format!("{words} {}", list(all.iter().map(|&at| &self.names[at]))))
        };
        let chances = Vec::from_iter(self.chances.iter().map(|(at, _)| *at));
        let lists = [("score is", &chances), ("features are", &self.features), ("left out are", &self.left_out)];
        let all = Vec::from_iter(roles.chain(lists.into_iter().filter_map(|(words, all)| named(words, all))));
        format!(
            "it is read as predictions: {}; to change that, give --column ROLE=NAME or --as metrics",
            all.join("; ")
        )
    }
}

/// The first few.
pub(in crate::file) fn list<'a>(names: impl ExactSizeIterator<Item = &'a String>) -> String {
    const SHOWN: usize = 20;
    let more = names.len().checked_sub(SHOWN + 1).map(|more| format!(" and {} more", more + 1));
    Vec::from_iter(names.take(SHOWN).map(|name| format!("{name:?}"))).join(", ") + &more.unwrap_or_default()
}
