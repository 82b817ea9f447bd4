//! The presets of `config/presets`: which of an exporter's metrics to keep, and what to make of them.

use std::sync::LazyLock;

use super::layout::Preset;

const TEXTS: [(&str, &str); 4] = [
    ("node-exporter", include_str!("../../../../config/presets/node-exporter.toml")),
    ("kubernetes", include_str!("../../../../config/presets/kubernetes.toml")),
    ("telegraf", include_str!("../../../../config/presets/telegraf.toml")),
    ("otel-http", include_str!("../../../../config/presets/otel-http.toml")),
];

static ALL: LazyLock<Vec<Preset>> =
    LazyLock::new(|| TEXTS.iter().map(|(_, text)| toml::from_str(text).expect("a test reads every preset")).collect());

fn is_named(own: &str, name: &str) -> bool {
    own == name.replace('_', "-")
}

/// The name, if a preset has it.
pub(crate) fn check_preset(name: &str) -> Result<String, String> {
    let known = || format!("there is no preset {name:?}; there are {}", TEXTS.map(|(own, _)| own).join(", "));
    TEXTS.iter().any(|(own, _)| is_named(own, name)).then(|| name.into()).ok_or_else(known)
}

/// Each of those that is named, once.
pub(super) fn named<'a>(names: impl Iterator<Item = &'a String> + Clone) -> Vec<&'static Preset> {
    let all = TEXTS.iter().zip(&*ALL);
    all.filter(|((own, _), _)| names.clone().any(|name| is_named(own, name))).map(|(_, preset)| preset).collect()
}
