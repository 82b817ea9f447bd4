//! The cells of one CSV line.

use csv_core::{ReadRecordResult, Reader, ReaderBuilder};

use super::FileError;
use super::lines::Lines;

/// Splits lines into cells, reusing its buffers.
pub(super) struct Cells {
    parser: Reader,
    text: Vec<u8>,
    ends: Vec<usize>,
    count: usize,
}

impl Cells {
    pub(super) fn new(delimiter: u8) -> Self {
        Self { parser: ReaderBuilder::new().delimiter(delimiter).build(), text: Vec::new(), ends: Vec::new(), count: 0 }
    }

    /// Splits the record that begins with `text` in `line`. Within quotes it goes on, for so many lines and bytes.
    pub(super) fn split_on(
        &mut self,
        (line, mut text): (u64, String),
        lines: &mut Lines,
        [most_lines, most_bytes]: [usize; 2],
    ) -> Result<(), FileError> {
        let mut spanned = 1;
        while !self.split(&text) {
            let more = lines.next()?.filter(|_| spanned < most_lines && text.len() < most_bytes);
            text.extend(["\n", more.ok_or_else(|| FileError::at(line, "a quote opens here and never closes"))?.1]);
            spanned += 1;
        }
        Ok(())
    }

    /// Splits a line. False if it ends inside quotes, so that the record goes on in the next line.
    pub(super) fn split(&mut self, line: &str) -> bool {
        self.parser.reset();
        self.text.resize(line.len() + 1, 0);
        self.ends.resize(line.len() + 1, 0);
        let (_, _, written, ended) = self.parser.read_record(line.as_bytes(), &mut self.text, &mut self.ends);
        let (result, _, _, last) = self.parser.read_record(b"\n", &mut self.text[written..], &mut self.ends[ended..]);
        self.count = ended + last;
        result == ReadRecordResult::Record
    }

    pub(super) fn len(&self) -> usize {
        self.count
    }

    /// The cell without the space around it; empty past the end of the line.
    pub(super) fn get(&self, index: usize) -> &str {
        if index >= self.count {
            return "";
        }
        let start = if index == 0 { 0 } else { self.ends[index - 1] };
        std::str::from_utf8(&self.text[start..self.ends[index]]).unwrap_or_default().trim()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.count).map(|index| self.get(index))
    }
}

/// Adds a line of CSV. Control characters become spaces.
pub(super) fn write_line(cells: impl Iterator<Item = String>, line: &mut Vec<u8>) {
    for cell in cells {
        line.push(b'"');
        for byte in cell.bytes() {
            line.extend(std::iter::repeat_n(if byte < b' ' { b' ' } else { byte }, 1 + usize::from(byte == b'"')));
        }
        line.extend(b"\",");
    }
    line.pop();
    line.push(b'\n');
}
