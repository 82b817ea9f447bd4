//! The CSV of a Flux query, annotated or not: tables one after the other, each with its header.

use std::collections::HashMap;

use super::series::{Labels, Series};
use super::{FileError, Input, column, parse_number};

const OWN: [&str; 9] = ["", "result", "table", "_start", "_stop", "_time", "_value", "_field", "_measurement"];

pub(super) fn read(input: &mut Input<'_>, into: &mut Series) -> Result<(), FileError> {
    let (mut header, mut types, mut known) = (Vec::new(), Vec::new(), HashMap::new());
    while let Some(row) = input.row()? {
        if row[0].starts_with('#') {
            types = if row[0] == "#datatype" { row } else { types };
            continue;
        } else if row.get(1..3).is_some_and(|names| names == ["result", "table"]) {
            header = row;
            continue;
        } else if row.iter().all(String::is_empty) {
            continue;
        }
        input.check_width(&row, &header)?;
        let cell = |name: &str| column(&header, name).map(|at| &row[at][..]);
        let time = cell("_time").or(cell("_stop")).ok_or_else(|| input.fault("its table has no column `_time`"))?;
        let (time, others) = (input.time(time)?, (0..header.len()).filter(|&at| !OWN.contains(&&header[at][..])));
        // After `pivot`, each field has a column.
        let is_field = |&at: &usize| {
            let is_number = types.get(at).map_or(parse_number(&row[at]).is_some(), |it: &String| it != "string");
            cell("_value").is_none() && is_number
        };
        let (fields, tags): (Vec<usize>, Vec<usize>) = others.partition(is_field);
        let fields = fields.into_iter().map(|at| (&header[at][..], &row[at][..]));
        for (field, value) in fields.chain(cell("_value").map(|value| (cell("_field").unwrap_or("value"), value))) {
            let flag = ["false", "true"].iter().position(|flag| *flag == value).map(|flag| flag as f64);
            let Some(value) = flag.or_else(|| parse_number(value)) else {
                input.lines.note(format!("the field {field:?} has text, which is left out"));
                continue;
            };
            let names = cell("_measurement").map_or([field, "value"], |measurement| [measurement, field]);
            let labels = Labels::from_iter(tags.iter().map(|&at| (&header[at][..], &row[at][..])));
            let key = format!("{names:?}{labels:?}");
            if !known.contains_key(&key) {
                known.insert(key.clone(), input.check(into.labelled(names[0], Some(names[1]), &labels))?);
            }
            known[&key].into_iter().try_for_each(|id| input.check(into.push(id, time, value)))?;
        }
    }
    Ok(())
}
