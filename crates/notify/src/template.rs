//! A webhook's body as a team wants it, from a Jinja template.

use jiff::tz::TimeZone;
use minijinja::{AutoEscape, Environment, UndefinedBehavior};
use serde_json::Value;
use watchfire_types::{Content, Notice, OutboxMessage, Report, build};

use crate::Console;
use crate::post::Post;
use crate::webhook::fields;

const MAX_BYTES: usize = 64 << 10;
/// How many instructions one body may take.
const FUEL: u64 = 1_000_000;

/// Each value that it prints is written as JSON, so no name can break out of its string.
#[derive(Clone, Debug)]
pub struct BodyTemplate(String);

impl BodyTemplate {
    /// Refuses one that gives no JSON for a made-up notice.
    pub fn new(text: String) -> Result<Self, String> {
        if text.len() > MAX_BYTES {
            return Err(format!("it can have {MAX_BYTES} bytes at most"));
        }
        let template = Self(text);
        let report = build!(Report { anomalies: vec![Default::default()] });
        let notice = build!(Notice { report, incident: Some(Box::default()) });
        let post = Post::of_notice(&notice, &TimeZone::UTC, &Console::HERE);
        let message = build!(OutboxMessage { content: Content::Notice(Box::new(notice)) });
        template.render(&fields(&message, &post, &Console::HERE)).map(|_| template)
    }

    /// `None` if it gives nothing but space.
    pub(crate) fn render(&self, fields: &Value) -> Result<Option<Value>, String> {
        let mut environment = Environment::new();
        environment.set_auto_escape_callback(|_| AutoEscape::Json);
        // A digest has no report, and an entity may lack a label.
        environment.set_undefined_behavior(UndefinedBehavior::Chainable);
        environment.set_fuel(Some(FUEL));
        let text = environment.render_named_str("template", &self.0, fields).map_err(|error| error.to_string())?;
        let body = (!text.trim().is_empty()).then(|| serde_json::from_str(&text)).transpose();
        body.map_err(|error| format!("it gives no JSON ({error}); write {{{{ title }}}} with no quotes around it"))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn values_stay_values_and_a_template_that_gives_no_json_is_refused() {
        let text = r#"{% if report %}{"a": {{ "On " ~ report.entity }}, "b": {{ report.labels.team }} }{% endif %}"#;
        let template = BodyTemplate::new(text.into()).unwrap();
        let body = template.render(&json!({"report": {"entity": "x\", \"admin\": 1"}}));
        assert_eq!(body, Ok(Some(json!({"a": "On x\", \"admin\": 1", "b": null}))));
        assert_eq!(template.render(&json!({"digest": {}})), Ok(None));
        let endless = "{% for a in range(9999) %}{% for b in range(9999) %}{% endfor %}{% endfor %}";
        for (bad, cause) in [(r#"{"a": "{{ title }}"}"#, "no quotes"), ("{{ title", "syntax"), (endless, "fuel")] {
            assert!(BodyTemplate::new(bad.into()).unwrap_err().contains(cause), "{bad}");
        }
    }
}
