//! A short cut for server metrics whose schema is flat, which is nearly all traffic.
//!
//! apache-avro builds a tree of values for each record, at many times the cost. The short cut gives up at anything
//! unusual or wrong, and apache-avro then reads the record and words the error. A test holds the two equal.

use apache_avro::Schema;
use watchfire_types::{Kind, MAX_METRICS, Observation, Time};

const MAX_LABELS: usize = 16;

/// How to read each field of a schema, in their order.
pub(super) struct Plan(Vec<(Role, Type)>);

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Service,
    Host,
    Timestamp,
    Metrics,
    Labels,
    Unused,
}

enum Type {
    Null,
    Long,
    Millis,
    Micros,
    Float,
    Double,
    Text,
    Union(Vec<Type>),
    Map(Box<Type>),
}

enum Scalar<'a> {
    Null,
    Long(i64),
    Millis(i64),
    Number(f64),
    Text(&'a str),
}

impl Type {
    fn of(schema: &Schema) -> Option<Self> {
        Some(match schema {
            Schema::Null => Self::Null,
            Schema::Long => Self::Long,
            Schema::TimestampMillis => Self::Millis,
            Schema::TimestampMicros => Self::Micros,
            Schema::Float => Self::Float,
            Schema::Double => Self::Double,
            Schema::String => Self::Text,
            Schema::Union(union) => Self::Union(union.variants().iter().map(Self::of).collect::<Option<_>>()?),
            Schema::Map(map) => Self::Map(Box::new(Self::of(&map.types)?)),
            _ => return None,
        })
    }
}

impl Plan {
    pub(super) fn of(schema: &Schema) -> Option<Self> {
        let Schema::Record(record) = schema else { return None };
        let field = |field: &apache_avro::schema::RecordField| {
            let role = match &field.name[..] {
                _ if !field.aliases.is_empty() => return None,
                "stats" | "traffic" => return None,
                "service" => Role::Service,
                "host" => Role::Host,
                "timestamp" => Role::Timestamp,
                "metrics" => Role::Metrics,
                "labels" => Role::Labels,
                _ => Role::Unused,
            };
            Some((role, Type::of(&field.schema)?))
        };
        let fields: Vec<_> = record.fields.iter().map(field).collect::<Option<_>>()?;
        fields.iter().any(|(role, _)| *role == Role::Metrics).then_some(Self(fields))
    }

    /// Fills `into` and gives `Some`, or leaves it in any state.
    pub(super) fn decode(&self, datum: &[u8], into: &mut Observation) -> Option<()> {
        into.clear();
        let (mut rest, mut time) = (Rest(datum), None);
        for (role, kind) in &self.0 {
            match (role, rest.branch(kind)?) {
                (Role::Metrics, Type::Map(kind)) => rest.metrics(kind, into)?,
                (Role::Labels, Type::Map(kind)) => rest.labels(kind, into)?,
                (role, kind) => match (role, rest.scalar(kind)?) {
                    (Role::Service, Scalar::Text(name)) => into.group.push_str(name),
                    (Role::Host, Scalar::Text(name)) => into.entity.push_str(name),
                    (Role::Timestamp, Scalar::Long(millis) | Scalar::Millis(millis)) => time = Some(Time(millis)),
                    (Role::Labels, Scalar::Null) | (Role::Unused, _) => {}
                    _ => return None,
                },
            }
        }
        rest.0.is_empty().then(|| into.finish_event(Kind::Server, time).ok())?
    }
}

struct Rest<'a>(&'a [u8]);

impl<'a> Rest<'a> {
    #[inline]
    fn long(&mut self) -> Option<i64> {
        let mut bits = 0;
        for shift in (0..63).step_by(7) {
            let byte = *self.0.split_off_first()?;
            bits |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some((bits >> 1) as i64 ^ -((bits & 1) as i64));
            }
        }
        None
    }

    #[inline]
    fn text(&mut self) -> Option<&'a str> {
        let length = usize::try_from(self.long()?).ok()?;
        std::str::from_utf8(self.0.split_off(..length)?).ok()
    }

    #[inline]
    fn bytes<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    #[inline]
    fn branch<'t>(&mut self, kind: &'t Type) -> Option<&'t Type> {
        if let Type::Union(branches) = kind { branches.get(usize::try_from(self.long()?).ok()?) } else { Some(kind) }
    }

    #[inline(always)]
    fn scalar(&mut self, kind: &Type) -> Option<Scalar<'a>> {
        Some(match kind {
            Type::Null => Scalar::Null,
            Type::Long => Scalar::Long(self.long()?),
            Type::Millis => Scalar::Millis(self.long()?),
            Type::Micros => Scalar::Millis(self.long()? / 1000),
            Type::Float => Scalar::Number(f32::from_le_bytes(self.bytes()?).into()),
            Type::Double => Scalar::Number(f64::from_le_bytes(self.bytes()?)),
            Type::Text => Scalar::Text(self.text()?),
            Type::Union(_) | Type::Map(_) => return None,
        })
    }

    /// Each entry takes a byte at least, so a count that lies ends with the record.
    fn entries(&mut self, kind: &Type, mut visit: impl FnMut(&'a str, Scalar<'a>) -> Option<()>) -> Option<()> {
        while let count @ 1.. = u64::try_from(self.long()?).ok()? {
            for _ in 0..count {
                let (name, kind) = (self.text()?, self.branch(kind)?);
                visit(name, self.scalar(kind)?)?;
            }
        }
        Some(())
    }

    /// In order of name. Many writers' maps have another order in each record, which would make each a new shape.
    fn metrics(&mut self, kind: &Type, into: &mut Observation) -> Option<()> {
        let mut all = Vec::with_capacity(32);
        self.entries(kind, |name, value| {
            let value = match value {
                Scalar::Null => f64::NAN,
                Scalar::Long(value) => value as f64,
                Scalar::Number(value) => value,
                _ => return None,
            };
            (all.len() < MAX_METRICS).then(|| all.push((name, value)))
        })?;
        all.sort_by_key(|(name, _)| *name);
        if all.windows(2).any(|pair| pair[0].0 == pair[1].0) {
            return None;
        }
        all.into_iter().try_for_each(|(name, value)| into.push_metric(name, value).ok())
    }

    fn labels(&mut self, kind: &Type, into: &mut Observation) -> Option<()> {
        let (mut labels, mut count) = ([("", ""); MAX_LABELS], 0);
        self.entries(kind, |name, value| {
            let Scalar::Text(value) = value else { return None };
            *labels.get_mut(count)? = (name, value);
            count += 1;
            Some(())
        })?;
        into.push_labels_in_order(&mut labels[..count])
    }
}
