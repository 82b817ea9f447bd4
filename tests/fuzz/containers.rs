//! Files that are no text. A workbook is packed around a mutated sheet, since its checksums would refuse any other change.

use std::io::{Cursor, Write};
use std::sync::Arc;

use parquet::data_type::{DoubleType, Int64Type};
use parquet::file::writer::SerializedFileWriter;

pub(crate) const SHEET: &str = r#"<row><c r="B1" t="inlineStr"><is><t>time</t></is></c><c r="C1" t="str"><v>cpu</v></c></row>
<row r="2"><c r="B2"><v>1773500460</v></c><c r="C2"><v>1.5</v></c></row><row><c r="B3"><v>1773500520</v></c><c r="C3" t="b"><v>1</v></c></row>"#;

pub(crate) fn workbook(rows: &[u8]) -> Vec<u8> {
    const OFFICE: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let link = |kind: &str, target: &str| {
        format!(r#"<Relationships><Relationship Id="a" Type="{OFFICE}/{kind}" Target="{target}"/></Relationships>"#)
            .into()
    };
    let book =
        format!(r#"<workbook xmlns:r="{OFFICE}"><sheets><sheet name="a" sheetId="1" r:id="a"/></sheets></workbook>"#);
    let parts: [(&str, Vec<u8>); 4] = [
        ("_rels/.rels", link("officeDocument", "xl/workbook.xml")),
        ("xl/workbook.xml", book.into()),
        ("xl/_rels/workbook.xml.rels", link("worksheet", "worksheets/a.xml")),
        ("xl/worksheets/a.xml", [b"<worksheet><sheetData>", rows, b"</sheetData></worksheet>"].concat()),
    ];
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in parts {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(&bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

pub(crate) fn parquet() -> Vec<u8> {
    let schema = "message rows { required int64 time (TIMESTAMP(MILLIS, true)); optional double cpu; }";
    let schema = Arc::new(parquet::schema::parser::parse_message_type(schema).unwrap());
    let mut file = SerializedFileWriter::new(Vec::new(), schema, Arc::default()).unwrap();
    let mut group = file.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<Int64Type>().write_batch(&[1_773_500_460_000, 1_773_500_520_000], None, None).unwrap();
    column.close().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<DoubleType>().write_batch(&[1.5], Some(&[1, 0]), None).unwrap();
    column.close().unwrap();
    group.close().unwrap();
    file.into_inner().unwrap()
}
