//! A model's predictions as other programs write them: flat [`rows`] or objects with a column for each feature, and what
//! a model server has [`captured`]. The columns have [`roles`].

pub(super) mod captured;
pub(super) mod roles;
pub(super) mod rows;

use serde_json::{Map, Value};
use watchfire_types::{Observation, Reject, Time};

use self::roles::{Hints, Role, Roles};
use super::DEFAULT_GROUP;
use crate::json::features::{push_feature, push_features};
use crate::json::inference::id;
use crate::json::outcome::{push_label, push_score};

/// Whose the rows of a file are.
pub(super) struct Owner {
    pub(super) hints: Hints,
    /// The model of rows that name none.
    pub(super) entity: String,
}

impl Owner {
    /// Starts an inference, with the names that its row has.
    fn begin(&self, into: &mut Observation, [product, model]: [Option<String>; 2]) {
        into.clear();
        into.group = self.hints.product.clone().or(product).unwrap_or_else(|| DEFAULT_GROUP.into());
        into.entity = self.hints.model.clone().or(model).unwrap_or_else(|| self.entity.clone());
    }

    /// `cells` has a value for each column.
    pub(super) fn fill(
        &self,
        into: &mut Observation,
        roles: &Roles,
        cells: &[Value],
        time: Option<Time>,
    ) -> Result<(), Reject> {
        let of = |role: Role| roles.of(role).map(|at| &cells[at]);
        self.begin(into, [Role::Product, Role::Model].map(|role| of(role).map(id)));
        [into.inference.request_id, into.inference.item_id] =
            [Role::Request, Role::Item].map(|role| of(role).map(id).unwrap_or_default());
        let chances = Map::from_iter(roles.chances.iter().map(|(at, class)| (class.clone(), cells[*at].clone())));
        if chances.values().any(|chance| !chance.is_null()) {
            push_score(into, &chances.into())?;
        }
        of(Role::Score).into_iter().try_for_each(|score| push_score(into, score))?;
        of(Role::Label).into_iter().try_for_each(|label| push_label(into, label))?;
        for &at in &roles.features {
            match (&roles.names[at][..], &cells[at]) {
                ("features", Value::Object(members)) => push_features(into, members, &[])?,
                ("importance", Value::Object(_)) => {}
                (name, value) => push_feature(into, &[name], value)?,
            }
        }
        if let Some(importance) =
            roles.features.iter().find(|&&at| roles.names[at] == "importance").and_then(|&at| cells[at].as_object())
        {
            into.set_importance(|name| importance.get(name)?.as_f64());
        }
        into.finish_inference(!roles.is_labels(), time.or(self.hints.is_reference.then_some(Time(0))))
    }
}
