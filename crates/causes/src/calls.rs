//! Which group calls which.

use std::collections::{BTreeMap, BTreeSet};

/// The calls between groups. It may have cycles, and need not know every group.
#[derive(Clone, Debug, Default)]
pub struct CallGraph {
    /// A group that calls none has an entry too.
    callees: BTreeMap<String, BTreeSet<String>>,
}

impl<S: AsRef<str>> FromIterator<(S, S)> for CallGraph {
    /// From pairs of a caller and a callee.
    fn from_iter<I: IntoIterator<Item = (S, S)>>(calls: I) -> Self {
        let mut callees = BTreeMap::<String, BTreeSet<String>>::new();
        for (caller, callee) in calls.into_iter().filter(|(caller, callee)| caller.as_ref() != callee.as_ref()) {
            callees.entry(callee.as_ref().into()).or_default();
            callees.entry(caller.as_ref().into()).or_default().insert(callee.as_ref().into());
        }
        Self { callees }
    }
}

impl CallGraph {
    /// Whether the group calls any or is called.
    pub fn knows(&self, group: &str) -> bool {
        self.callees.contains_key(group)
    }

    /// All that the group depends on, directly or through others.
    pub fn reached_from(&self, group: &str) -> BTreeSet<&str> {
        self.walk(group, |_| true)
    }

    /// The same, but it goes no further than a group that is not `passable`.
    pub(crate) fn walk(&self, group: &str, is_passable: impl Fn(&str) -> bool) -> BTreeSet<&str> {
        let (mut reached, mut open) = (BTreeSet::new(), Vec::from_iter(self.callees.get(group).into_iter().flatten()));
        while let Some(next) = open.pop() {
            if next != group && reached.insert(next.as_str()) && is_passable(next) {
                open.extend(self.callees.get(next).into_iter().flatten());
            }
        }
        reached
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cycle_ends_and_a_group_does_not_depend_on_itself() {
        let graph = CallGraph::from_iter([("a", "b"), ("b", "c"), ("c", "a"), ("c", "d"), ("e", "e")]);
        assert_eq!(Vec::from_iter(graph.reached_from("a")), ["b", "c", "d"]);
        assert_eq!(Vec::from_iter(graph.walk("a", |group| group != "c")), ["b", "c"]);
        assert_eq!((graph.knows("d"), graph.knows("e")), (true, false));
    }
}
