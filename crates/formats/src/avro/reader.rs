//! Reads input events from Avro.
//!
//! A datum is decoded with the schema that wrote it, and its fields are then taken by name or alias. So a
//! schema may add, drop and reorder fields, widen numbers and make fields nullable, in any version.

use apache_avro::Schema;
use apache_avro::reader::datum::GenericDatumReader;
use apache_avro::schema::{RecordField, RecordSchema};
use apache_avro::types::Value;
use jiff::tz::TimeZone;
use serde_json::{Map, Value as Json};
use watchfire_types::{Kind, Observation, Reject, Statistic, Time, build};

use super::plain::Plan;
use super::{AvroError, fingerprint, framing_name, parse};
use crate::json::features::push_features;
use crate::json::inference::{FIELDS, id};
use crate::json::kind_of;
use crate::json::outcome::{push_label, push_score};

/// A schema that producers write input events with.
pub struct WriterSchema {
    schema: Schema,
    references: Vec<Schema>,
    fingerprint: [u8; 8],
    plan: Option<Plan>,
}

impl WriterSchema {
    /// Parses a schema. `references` are the named schemas that it uses without defining them.
    pub fn parse(text: &str, references: &[String]) -> Result<Self, AvroError> {
        let (schema, references) = parse(text, references)?;
        if !matches!(schema, Schema::Record(_)) {
            return Err(AvroError("the schema of an event must be a record".into()));
        }
        Ok(Self { fingerprint: fingerprint(&schema), plan: Plan::of(&schema), schema, references })
    }

    /// What single-object encoding names this schema by.
    pub fn fingerprint(&self) -> [u8; 8] {
        self.fingerprint
    }

    /// Reads a datum that has no frame, or whose frame was taken off.
    pub fn decode(&self, datum: &[u8], into: &mut Observation) -> Result<(), Reject> {
        if self.plan.as_ref().is_some_and(|plan| plan.decode(datum, into).is_some()) {
            return Ok(());
        }
        into.clear();
        let value = self.read(datum)?;
        let record = Record::of(self.typed(&value, &self.schema), self)?;
        let (metrics, stats) = (record.field("metrics"), record.field("stats"));
        let kind = kind_of(metrics.is_some(), stats.is_some())?;
        let [group, entity] = if kind == Some(Kind::Server) { ["service", "host"] } else { ["product", "model"] };
        into.group.push_str(record.text(group).unwrap_or_default());
        into.entity.push_str(record.text(entity).unwrap_or_default());
        let time = record.field("timestamp").map(|(value, _)| time(value)).transpose()?;
        let Some(kind) = kind else { return self.inference(&record, time, into) };
        into.traffic = record.field("traffic").map(|traffic| number(traffic, "traffic")).transpose()?;
        for (name, value) in self.entries(metrics, "metrics")? {
            into.push_metric(name, number(value, name)?)?;
        }
        for (name, (value, _)) in self.entries(record.field("labels"), "labels")? {
            into.push_label(name, text(value).unwrap_or_default())?;
        }
        match stats {
            Some((Value::Array(stats), Schema::Array(schema))) => {
                stats.iter().try_for_each(|stat| Record::of(self.typed(stat, &schema.items), self)?.statistic(into))?
            }
            Some(_) => return Err(Reject::unreadable("`stats` is not an array")),
            None => {}
        }
        into.finish_event(kind, time)
    }

    /// Reads a datum of any shape, as JSON would have it.
    pub fn decode_value(&self, datum: &[u8]) -> Result<Json, Reject> {
        Ok(self.plain(self.typed(&self.read(datum)?, &self.schema)))
    }

    fn inference(&self, record: &Record<'_>, time: Option<Time>, into: &mut Observation) -> Result<(), Reject> {
        let of = |name| record.field(name).map_or(Json::Null, |value| self.plain(value));
        (into.inference.request_id, into.inference.item_id) = (id(&of("request_id")), id(&of("item_id")));
        // JSON has no NaN, and would take it for no score at all.
        let (score, features) = (record.field("score"), record.field("features"));
        match score.map(|score| number(score, "score")) {
            Some(Ok(number)) => into.inference.score = Some(number),
            _ => push_score(into, &of("score"))?,
        }
        push_label(into, &of("label"))?;
        let mut members = self.members(features, "features")?;
        if score.is_some() && record.schema.fields.iter().all(|field| field.name != "features") {
            let is_own = |field: &&RecordField| {
                !std::iter::once(&field.name).chain(&field.aliases).any(|name| FIELDS.contains(&&name[..]))
            };
            members
                .extend(record.schema.fields.iter().filter(is_own).map(|field| (field.name.clone(), of(&field.name))));
        }
        push_features(into, &members, &[])?;
        let importance = self.members(record.field("importance"), "importance")?;
        if !importance.is_empty() {
            into.set_importance(|name| importance.get(name)?.as_f64());
        }
        into.finish_inference(features.is_some(), time)
    }

    fn members(&self, of: Option<Typed<'_>>, field: &str) -> Result<Map<String, Json>, Reject> {
        Ok(self.entries(of, field)?.into_iter().map(|(name, value)| (name.into(), self.plain(value))).collect())
    }

    /// A value of any type as JSON would have it. A date or time is Unix milliseconds.
    fn plain(&self, typed: Typed<'_>) -> Json {
        match typed {
            (Value::Array(items), Schema::Array(schema)) => {
                items.iter().map(|item| self.plain(self.typed(item, &schema.items))).collect()
            }
            (Value::Map(_) | Value::Record(_), _) => self.members(Some(typed), "").map_or(Json::Null, Json::Object),
            (Value::Long(whole), _) => (*whole).into(),
            (Value::Int(whole), _) => (*whole).into(),
            (Value::Uuid(id), _) => id.to_string().into(),
            (Value::Bytes(bytes) | Value::Fixed(_, bytes), _) => bytes.escape_ascii().to_string().into(),
            (Value::String(text) | Value::Enum(_, text), _) => text.as_str().into(),
            (value, _) => {
                number(typed, "").or_else(|_| time(value).map(|time| time.0 as f64)).map_or(Json::Null, Json::from)
            }
        }
    }

    /// Like [`decode`](Self::decode), for a whole record that is said to be bare; an error says if it seems not to be.
    pub fn decode_bare(&self, record: &[u8], into: &mut Observation) -> Result<(), Reject> {
        self.decode(record, into).map_err(|reject| match framing_name(record) {
            Some(framing) => Reject::unreadable(format!("read as bare Avro, but it looks {framing}; check `framing`")),
            None => reject,
        })
    }

    fn read(&self, mut datum: &[u8]) -> Result<Value, Reject> {
        let value = GenericDatumReader::builder(&self.schema)
            .writer_schemata(self.references.iter().chain([&self.schema]).collect())
            .and_then(|reader| reader.build()?.read_value(&mut datum))
            .map_err(|error| Reject::unreadable(format!("not Avro of the expected schema: {error}")))?;
        if !datum.is_empty() {
            return Err(Reject::unreadable(format!(
                "not Avro of the expected schema: {} bytes left over",
                datum.len()
            )));
        }
        Ok(value)
    }

    /// Looks through a union, and from a name to the schema that it refers to.
    fn typed<'a>(&'a self, value: &'a Value, schema: &'a Schema) -> Typed<'a> {
        match (value, schema) {
            (Value::Union(index, inner), Schema::Union(union)) => {
                self.typed(inner, union.variants().get(*index as usize).unwrap_or(schema))
            }
            (_, Schema::Ref { name }) => {
                (value, self.references.iter().find(|known| known.name() == Some(name)).unwrap_or(schema))
            }
            _ => (value, schema),
        }
    }

    /// A map's entries, or a record's fields, in order of name.
    fn entries<'a>(&'a self, of: Option<Typed<'a>>, field: &str) -> Result<Vec<(&'a str, Typed<'a>)>, Reject> {
        let mut entries: Vec<_> = match of {
            None => Vec::new(),
            Some((Value::Map(map), Schema::Map(schema))) => {
                map.iter().map(|(name, value)| (name.as_str(), self.typed(value, &schema.types))).collect()
            }
            Some((Value::Record(fields), Schema::Record(schema))) => (fields.iter().zip(&schema.fields))
                .map(|((name, value), field)| (name.as_str(), self.typed(value, &field.schema)))
                .collect(),
            Some(_) => return Err(Reject::unreadable(format!("`{field}` is neither a map nor a record"))),
        };
        entries.sort_unstable_by_key(|entry| entry.0);
        Ok(entries)
    }
}

/// A value with its schema, which a decimal needs for its scale.
type Typed<'a> = (&'a Value, &'a Schema);

struct Record<'a> {
    values: &'a [(String, Value)],
    schema: &'a RecordSchema,
    writer: &'a WriterSchema,
}

impl<'a> Record<'a> {
    fn of(typed: Typed<'a>, writer: &'a WriterSchema) -> Result<Self, Reject> {
        match typed {
            (Value::Record(values), Schema::Record(schema)) => Ok(Self { values, schema, writer }),
            _ => Err(Reject::unreadable("an item of `stats` is not a record")),
        }
    }

    /// The field of that name or alias, unless it is null.
    fn field(&self, name: &str) -> Option<Typed<'a>> {
        let mut fields = self.values.iter().zip(&self.schema.fields);
        let ((_, value), field) =
            fields.find(|(_, field)| field.name == name || field.aliases.iter().any(|alias| alias == name))?;
        Some(self.writer.typed(value, &field.schema)).filter(|typed| *typed.0 != Value::Null)
    }

    fn text(&self, name: &str) -> Option<&'a str> {
        text(self.field(name)?.0)
    }

    fn statistic(&self, into: &mut Observation) -> Result<(), Reject> {
        let name = |field| self.text(field).ok_or_else(|| Reject::unreadable(format!("a statistic has no `{field}`")));
        let optional = |field| self.field(field).map(|value| number(value, field)).transpose();
        let more =
            build!(Statistic { is_score: self.text("kind") == Some("score"), importance: optional("importance")? });
        into.push_statistic([name("feature")?, name("statistic")?], optional("value")?.unwrap_or(f64::NAN), more)
    }
}

fn text(value: &Value) -> Option<&str> {
    match value {
        Value::String(text) | Value::Enum(_, text) => Some(text),
        Value::Bytes(bytes) => std::str::from_utf8(bytes).ok(),
        _ => None,
    }
}

fn number(typed: Typed<'_>, name: &str) -> Result<f64, Reject> {
    let number = match typed {
        (Value::Null, _) => Some(f64::NAN),
        (Value::Boolean(value), _) => Some(u8::from(*value).into()),
        (Value::Int(value) | Value::TimeMillis(value), _) => Some((*value).into()),
        (Value::Long(value) | Value::TimeMicros(value), _) => Some(*value as f64),
        (Value::Float(value), _) => Some((*value).into()),
        (Value::Double(value), _) => Some(*value),
        (Value::String(text), _) => crate::file::parse_number(text),
        (Value::Decimal(decimal), Schema::Decimal(schema)) => Vec::try_from(decimal).ok().map(|bytes: Vec<u8>| {
            let sign = if bytes.first().is_some_and(|&byte| byte >= 0x80) { -1.0 } else { 0.0 };
            bytes.iter().fold(sign, |sum, &byte| sum * 256.0 + f64::from(byte)) / 10f64.powf(schema.scale as f64)
        }),
        _ => None,
    };
    number.ok_or_else(|| Reject::unreadable(format!("the value of {name:?} is not a number")))
}

fn time(value: &Value) -> Result<Time, Reject> {
    let time = match *value {
        Value::Long(millis) | Value::TimestampMillis(millis) | Value::LocalTimestampMillis(millis) => {
            Some(Time(millis))
        }
        Value::TimestampMicros(micros) | Value::LocalTimestampMicros(micros) => Some(Time(micros / 1000)),
        Value::TimestampNanos(nanos) | Value::LocalTimestampNanos(nanos) => Some(Time(nanos / 1_000_000)),
        Value::Date(days) => Some(Time(i64::from(days) * 86_400_000)),
        Value::Double(millis) if millis.is_finite() => Some(Time(millis as i64)),
        Value::String(ref text) => Time::parse(text, &TimeZone::UTC),
        _ => None,
    };
    time.ok_or_else(|| Reject::unreadable("`timestamp` is not a long, a timestamp, a date or RFC 3339 text"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::avro::{Encoder, INPUTS};

    #[test]
    fn whatever_the_short_cut_reads_apache_avro_reads_the_same() {
        let (mut random, mut read, [mut quick, mut general]) =
            (fastrand::Rng::with_seed(3), 0, [(); 2].map(|()| Observation::default()));
        let text = br#"{"service":"cdn","host":"e","timestamp":1767225600000,"metrics":{"cpu":0.5,"mem":null},"labels":{"b":"x","a":""}}"#;
        crate::json::decode(text, &mut quick).unwrap();
        let datum = Encoder::bare(INPUTS[0]).unwrap().observation(&quick).unwrap();
        let mut schema = WriterSchema::parse(INPUTS[0], &[]).unwrap();
        let plan = schema.plan.take().unwrap();
        let shown = |event: &Observation| format!("{event:?}");
        for _ in 0..5000 {
            let mut bytes = datum.clone();
            (0..random.u8(..3)).for_each(|_| bytes[random.usize(..datum.len())] = random.u8(..) >> random.u8(..8));
            if plan.decode(&bytes, &mut quick).is_some() {
                assert_eq!(
                    (schema.decode(&bytes, &mut general), shown(&general)),
                    (Ok(()), shown(&quick)),
                    "{bytes:?}"
                );
                read += 1;
            }
        }
        assert!(read > 2000, "{read}");
    }
}
