//! From a file's bytes to UTF-8: gzip, UTF-16, and the code pages that older programs save in.

use std::io::{BufRead, BufReader, Read};

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;

use super::CodePage;

/// Unpacks the input, and turns UTF-16 into UTF-8. Other text is left to a [`Decoder`].
pub(super) fn unwrap(input: Box<dyn Read>, given: Option<CodePage>) -> Result<Box<dyn Read>, String> {
    let mut input = BufReader::new(input);
    if input.fill_buf().map_err(|error| error.to_string())?.starts_with(&[0x1f, 0x8b]) {
        input = BufReader::new(Box::new(MultiGzDecoder::new(input)));
    }
    let wide = match input.fill_buf().map_err(|error| error.to_string())? {
        [b'P', b'K', 3, 4, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            return Err("this is a workbook or a zip archive; save it as CSV".into());
        }
        [b'P', b'A', b'R', b'1', ..] => {
            return Err("this is Parquet, which is read only as data, and not from gzip".into());
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => return Err("this is UTF-32; save the file as UTF-8".into()),
        [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => given.map(|page| page.0).filter(|page| [UTF_16LE, UTF_16BE].contains(page)),
    };
    let mut builder = DecodeReaderBytesBuilder::new();
    Ok(Box::new(builder.encoding(wide).bom_override(true).utf8_passthru(true).strip_bom(true).build(input)))
}

/// Decodes lines: as UTF-8 until the first that is not, which shows the code page.
pub(super) struct Decoder {
    /// `None` while all has been ASCII.
    encoding: Option<&'static Encoding>,
}

impl Decoder {
    pub(super) fn new(given: Option<CodePage>) -> Self {
        Self { encoding: given.map(|page| page.0.output_encoding()) }
    }

    /// `ahead` is some of what follows the line. Also gives the name of a code page that it has just guessed.
    pub(super) fn line(&mut self, bytes: Vec<u8>, ahead: &[u8]) -> Result<(String, Option<&'static str>), String> {
        if bytes.contains(&0) {
            return Err("it has a NUL byte, so this is not plain text".into());
        }
        let bytes = match self.encoding {
            Some(legacy) if legacy != UTF_8 => bytes,
            _ => match String::from_utf8(bytes) {
                Ok(text) => {
                    self.encoding = self.encoding.or((!text.is_ascii()).then_some(UTF_8));
                    return Ok((text, None));
                }
                Err(error) => error.into_bytes(),
            },
        };
        let guessed = self.encoding.is_none().then(|| guess(&bytes, ahead));
        let encoding = *self.encoding.get_or_insert(guessed.unwrap_or(UTF_8));
        match encoding.decode_without_bom_handling_and_without_replacement(&bytes) {
            Some(text) => Ok((text.into(), guessed.map(Encoding::name))),
            None => Err(format!("not {} text, as the rest is; mend this line, or give --encoding", encoding.name())),
        }
    }
}

fn guess(line: &[u8], ahead: &[u8]) -> &'static Encoding {
    let all = || line.split(|&byte| byte == b'\n').chain(ahead.split(|&byte| byte == b'\n'));
    let foreign = || all().filter(|line| !line.is_ascii());
    // Stray bytes in UTF-8 are damage, and no code page. Text in a code page is hardly ever valid as UTF-8.
    let is_utf8 = |line: &&[u8]| line.utf8_chunks().all(|chunk| chunk.invalid().is_empty());
    let (good, bad) = line.utf8_chunks().fold((0, 0), |(good, bad), chunk| {
        (good + chunk.valid().bytes().filter(|byte| !byte.is_ascii()).count(), bad + chunk.invalid().len())
    });
    if 2 * foreign().filter(is_utf8).count() >= foreign().count() || (bad == 1 && good >= 4) {
        return UTF_8;
    }
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&[line, b"\n", ahead].concat(), false);
    detector.guess(None, Utf8Detection::Deny)
}
