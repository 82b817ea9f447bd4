//! Protobuf as Confluent's serializers write it: the message's place in its schema, and then the message.

use std::collections::BTreeMap;

use prost::encoding::decode_varint;
use prost_reflect::{DynamicMessage, FileDescriptor, MessageDescriptor, SerializeOptions};
use protox::file::{ChainFileResolver, File, FileResolver, GoogleFileResolver};
use watchfire_types::{Reason, Reject};

const MAIN: &str = "(schema)";
/// The compiler recurses.
const MAX_NESTING: usize = 32;
/// Fields that a record leaves out are written with their defaults, so a few bytes can stand for many.
const MAX_JSON_BYTES: usize = 16 << 20;
/// Confluent's serializers do not register this file, which declares their options.
const META: (&str, &str) = (
    "confluent/meta.proto",
    r#"syntax = "proto3"; package confluent; import "google/protobuf/descriptor.proto";
    message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }
    extend google.protobuf.FileOptions { Meta file_meta = 1088; }
    extend google.protobuf.MessageOptions { Meta message_meta = 1088; }
    extend google.protobuf.FieldOptions { Meta field_meta = 1088; }
    extend google.protobuf.EnumOptions { Meta enum_meta = 1088; }
    extend google.protobuf.EnumValueOptions { Meta enum_value_meta = 1088; }"#,
);

/// A `.proto` file, with all that it imports.
pub struct ProtoSchema(FileDescriptor);

/// Texts by their files' names.
struct Files(BTreeMap<String, String>);

impl FileResolver for Files {
    fn open_file(&self, name: &str) -> Result<File, protox::Error> {
        let text = self.0.get(name).map(String::as_str).or((name == META.0).then_some(META.1));
        let text = text.ok_or_else(|| protox::Error::file_not_found(name))?;
        // Confluent's client for Python registers a descriptor in Base64, and some registries give that back.
        if let Ok(bytes) = base64::Engine::decode(&base64::prelude::BASE64_STANDARD, text.trim()) {
            let file = File::decode_file_descriptor_proto(&bytes[..]).map_err(protox::Error::new)?;
            let mut descriptor = file.file_descriptor_proto().clone();
            descriptor.name = Some(name.into());
            return Ok(File::from_file_descriptor_proto(descriptor));
        }
        let mut depths = text.bytes().scan(0usize, |depth, byte| {
            *depth = (*depth + usize::from(byte == b'{')).saturating_sub(usize::from(byte == b'}'));
            Some(*depth)
        });
        if depths.any(|depth| depth > MAX_NESTING) {
            return Err(protox::Error::new(format!("it is nested more than {MAX_NESTING} deep")));
        }
        File::from_source(name, text)
    }
}

impl ProtoSchema {
    /// `imports` has the texts of the files that it imports, by name. Google's well-known types need none.
    pub fn parse(text: &str, mut imports: BTreeMap<String, String>) -> Result<Self, String> {
        imports.insert(MAIN.into(), text.into());
        let mut files = ChainFileResolver::new();
        files.add(GoogleFileResolver::new());
        files.add(Files(imports));
        let mut compiler = protox::Compiler::with_file_resolver(files);
        compiler.open_file(MAIN).map_err(|error| format!("not a Protobuf schema: {error}"))?;
        compiler.descriptor_pool().get_file_by_name(MAIN).map(Self).ok_or_else(|| "not a Protobuf schema".into())
    }

    /// The message as JSON, with the schema's names for its fields. With no `place`, that is at the start of `bytes`.
    pub fn to_json(&self, place: Option<&[u8]>, mut bytes: &[u8]) -> Result<Vec<u8>, Reject> {
        let kind = match place {
            Some([]) => self.0.messages().next(),
            Some(mut place) => self.message_at(&mut place),
            None => self.message_at(&mut bytes),
        };
        let kind =
            kind.ok_or_else(|| Reject::unreadable("it names a message that its Protobuf schema does not have"))?;
        crate::collect::check_parts(bytes, MAX_NESTING as u32)?;
        let unreadable = |cause: String| Reject::unreadable(format!("not a {} of Protobuf: {cause}", kind.name()));
        let message = DynamicMessage::decode(kind.clone(), bytes).map_err(|error| unreadable(error.to_string()))?;
        let options = SerializeOptions::new()
            .use_proto_field_name(true)
            .stringify_64_bit_integers(false)
            .skip_default_fields(false);
        let mut json = Bounded(Vec::new());
        match message.serialize_with_options(&mut serde_json::Serializer::new(&mut json), &options) {
            Ok(()) => Ok(json.0),
            Err(error) if error.is_io() => {
                Err(Reject::new(Reason::Oversized, format!("it unpacks to more than {} MiB", MAX_JSON_BYTES >> 20)))
            }
            Err(error) => Err(unreadable(error.to_string())),
        }
    }

    /// Reads a count, and then an index for each level of nesting. A count of none means the first message.
    fn message_at(&self, bytes: &mut &[u8]) -> Option<MessageDescriptor> {
        // They are signed, in zigzag.
        let mut next = || decode_varint(bytes).ok().filter(|number| number % 2 == 0).map(|number| number as usize / 2);
        let count = next()?;
        let outermost = self.0.messages().nth(if count == 0 { 0 } else { next()? })?;
        (1..count).try_fold(outermost, |outer, _| outer.child_messages().nth(next()?))
    }
}

struct Bounded(Vec<u8>);

impl std::io::Write for Bounded {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        if self.0.len() > MAX_JSON_BYTES { Err(std::io::ErrorKind::OutOfMemory.into()) } else { self.0.write(bytes) }
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_is_found_by_its_place_and_a_zero_that_is_left_out_is_read() {
        let text = r#"syntax = "proto3"; import "place.proto"; import "confluent/meta.proto";
            message First { int64 n = 1; }
            message Second { message Load { Place place = 1; double cpu_used = 2 [(confluent.field_meta).doc = "x"]; } }"#;
        let place = r#"syntax = "proto3"; message Place { string host = 1; }"#;
        let schema = ProtoSchema::parse(text, [("place.proto".into(), place.into())].into()).unwrap();
        let read = |place, bytes: &[u8]| schema.to_json(place, bytes).map(|json| String::from_utf8(json).unwrap()).ok();
        assert_eq!(read(None, &[0, 8, 7]).unwrap(), r#"{"n":7}"#);
        let load = r#"{"place":{"host":"a"},"cpu_used":0.0}"#;
        assert_eq!(read(None, &[4, 2, 0, 10, 3, 10, 1, b'a']).unwrap(), load);
        assert_eq!(read(Some(&[4, 2, 0]), &[10, 3, 10, 1, b'a']).unwrap(), load);
        assert_eq!([read(None, &[2, 6]), read(None, &[0, 8]), read(None, &[])], [None, None, None]);
        let deep = format!("syntax = \"proto3\"; {}{}", "message M {".repeat(9000), "}".repeat(9000));
        assert!(ProtoSchema::parse(&deep, BTreeMap::new()).is_err_and(|cause| cause.contains("nested")));
    }
}
