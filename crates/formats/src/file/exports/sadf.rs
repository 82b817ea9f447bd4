//! What sysstat's `sadf -d` prints: a table for each activity, each under its own header.

use super::series::Series;
use super::{FileError, Input};

pub(super) const HEADER: &str = "# hostname,interval,timestamp";
const FIRST_VALUE: usize = 3;

pub(super) fn read(input: &mut Input<'_>, into: &mut Series) -> Result<(), FileError> {
    let mut header = Vec::new();
    while let Some(row) = input.row()? {
        if row[0].starts_with('#') {
            if row.iter().any(|name| name.ends_with("[...]")) {
                return Err(input.fault("all activities are on one line; leave out sadf's -h"));
            }
            header = row;
            continue;
        } else if row.get(1).is_some_and(|interval| interval == "-1") || row.iter().all(String::is_empty) {
            // A restart, or a comment.
            continue;
        }
        input.check_width(&row, &header)?;
        let Some(time) = row.get(2).map(|cell| input.time(cell)).transpose()? else { continue };
        // A column in capitals names a processor, a disk or an interface. -1 is all of them.
        let is_device =
            |(name, _): &(&String, &String)| !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_uppercase());
        let (devices, values): (Vec<_>, Vec<_>) = header.iter().zip(&row).skip(FIRST_VALUE).partition(is_device);
        let devices = devices.into_iter().filter(|(_, device)| *device != "-1");
        let devices = Vec::from_iter(devices.map(|(name, device)| format!("{}={device}", name.to_lowercase())));
        for (name, cell) in values.into_iter().filter(|(name, _)| !name.is_empty()) {
            let metric = if devices.is_empty() { name.clone() } else { format!("{name}{{{}}}", devices.join(",")) };
            let id = input.check(into.id(None, Some(&row[0]), &metric))?;
            input.check(into.push(id, time, input.number(cell)?))?;
        }
    }
    Ok(())
}
