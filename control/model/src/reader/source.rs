//! A file's text, whichever way an editor saved it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::BadFile;
use super::amendment::Amendments;

const MAX_BYTES: u64 = 64 << 20;

/// Text with line feeds and no byte-order mark, and the name that errors call it by.
#[derive(Clone, Debug)]
pub struct Source {
    pub(super) name: String,
    pub(super) text: String,
    pub(super) amendments: Amendments,
}

impl Source {
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self { name: name.into(), text: tidy(text.into()), amendments: Amendments::default() }
    }

    /// Reads UTF-8, UTF-16 or, failing those, Latin-1.
    pub fn open(path: &Path) -> Result<Self, BadFile> {
        let name = path.display().to_string();
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|error| BadFile::whole(&name, format!("can't be read: {error}")))?;
        if bytes.len() as u64 > MAX_BYTES {
            let message = format!("is over the limit of {} MiB; shorten it with `count`", MAX_BYTES >> 20);
            return Err(BadFile::whole(&name, message));
        }
        match decode(bytes) {
            Some(text) if !text.contains('\0') => Ok(Self::new(name, text)),
            _ => Err(BadFile::whole(&name, "is not text; save it as UTF-8".into())),
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn text(&self) -> &str {
        &self.text
    }
}

/// UTF-16 if it starts like that, else UTF-8, else Latin-1. A byte-order mark is kept.
pub fn decode(bytes: Vec<u8>) -> Option<String> {
    let unit: fn([u8; 2]) -> u16 = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => u16::from_be_bytes,
        // Names are ASCII, so a legacy code page's letters can only matter in comments.
        _ => {
            let latin1 = |bytes: &[u8]| bytes.iter().copied().map(char::from).collect();
            return Some(String::from_utf8(bytes).unwrap_or_else(|error| latin1(error.as_bytes())));
        }
    };
    let (pairs, []) = bytes.as_chunks() else { return None };
    char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>().ok()
}

/// Undoes what editors, and pasting from a web page, do to a file. No line changes its number.
fn tidy(text: String) -> String {
    if text.is_ascii() && !text.contains(['\r', '\x1a']) {
        return text;
    }
    let mut tidy = String::with_capacity(text.len());
    let mut characters = text.trim_end_matches('\x1a').chars().peekable();
    while let Some(character) = characters.next() {
        match character {
            '\r' if characters.peek() == Some(&'\n') => {}
            '\r' => tidy.push('\n'),
            '\u{feff}' | '\u{200b}' => {}
            '\u{a0}' | '\u{202f}' => tidy.push(' '),
            '\u{201c}' | '\u{201d}' => tidy.push('"'),
            other => tidy.push(other),
        }
    }
    tidy
}
