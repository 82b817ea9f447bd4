//! The lines of a text file that are not blank, in UTF-8 or (with a byte-order mark) UTF-16, gzipped or not.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Read};

use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;

use super::FileError;

const MAX_LINE_BYTES: usize = 4 << 20;

pub(super) struct Lines {
    input: BufReader<Box<dyn Read>>,
    number: u64,
    /// Whether the last line ended in a carriage return, which a line feed may still follow.
    after_return: bool,
    peeked: VecDeque<(u64, String)>,
    current: String,
}

impl Lines {
    pub(super) fn new(input: Box<dyn Read>) -> Result<Self, FileError> {
        let mut input = BufReader::new(input);
        let is_gzip = input.fill_buf().map_err(|error| FileError::at(1, error))?.starts_with(&[0x1f, 0x8b]);
        let input: Box<dyn Read> = if is_gzip { Box::new(MultiGzDecoder::new(input)) } else { Box::new(input) };
        let decoded = DecodeReaderBytesBuilder::new().utf8_passthru(true).strip_bom(true).build(input);
        let input = BufReader::with_capacity(1 << 16, Box::new(decoded) as Box<dyn Read>);
        Ok(Self { input, number: 0, after_return: false, peeked: VecDeque::new(), current: String::new() })
    }

    /// The next line and its number.
    pub(super) fn next(&mut self) -> Result<Option<(u64, &str)>, FileError> {
        let spare = std::mem::take(&mut self.current);
        let line = match self.peeked.pop_front() {
            Some(line) => Some(line),
            None => self.read(spare.into_bytes())?,
        };
        Ok(line.map(|(number, text)| {
            self.current = text;
            (number, self.current.as_str())
        }))
    }

    /// The line that `next` would give after skipping `ahead` others.
    pub(super) fn peek(&mut self, ahead: usize) -> Result<Option<&str>, FileError> {
        while self.peeked.len() <= ahead {
            let Some(line) = self.read(Vec::new())? else { return Ok(None) };
            self.peeked.push_back(line);
        }
        Ok(Some(&self.peeked[ahead].1))
    }

    fn read(&mut self, mut bytes: Vec<u8>) -> Result<Option<(u64, String)>, FileError> {
        loop {
            bytes.clear();
            self.number += 1;
            let ended = self.read_line(&mut bytes)?;
            if !bytes.trim_ascii().is_empty() {
                break;
            }
            if !ended {
                return Ok(None);
            }
        }
        match String::from_utf8(bytes) {
            Ok(text) if !text.contains('\0') => Ok(Some((self.number, text))),
            _ => Err(FileError::at(self.number, "not UTF-8 text; save the file as UTF-8, and not compressed")),
        }
    }

    /// Reads up to a line break of any kind. False if the file ended first.
    fn read_line(&mut self, bytes: &mut Vec<u8>) -> Result<bool, FileError> {
        loop {
            let buffer = self.input.fill_buf().map_err(|error| FileError::at(self.number, error))?;
            let Some(&first) = buffer.first() else { return Ok(false) };
            if std::mem::take(&mut self.after_return) && first == b'\n' {
                self.input.consume(1);
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let taken = end.unwrap_or(buffer.len());
            bytes.extend_from_slice(&buffer[..taken]);
            self.after_return = buffer.get(taken) == Some(&b'\r');
            self.input.consume(taken + usize::from(end.is_some()));
            if bytes.len() > MAX_LINE_BYTES {
                return Err(FileError::at(self.number, format!("longer than {} MiB", MAX_LINE_BYTES >> 20)));
            }
            if end.is_some() {
                return Ok(true);
            }
        }
    }
}
