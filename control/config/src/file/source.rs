//! A file's text.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::OnceLock;

use toml_parser::lexer::TokenKind;

use super::outline::Outline;
use super::problem::BadFile;

const MAX_BYTES: u64 = 64 << 20;

/// Text without its byte-order mark, and the name that errors call it by.
#[derive(Clone, Debug)]
pub struct Source {
    name: String,
    text: String,
    outline: OnceLock<Outline>,
}

impl Source {
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self { name: name.into(), text: text.into(), outline: OnceLock::new() }
    }

    /// Reads a TOML file.
    pub fn open(path: &Path) -> Result<Self, BadFile> {
        Self::decode(&path.display().to_string(), &read_bytes(path)?)
    }

    /// Reads the bytes of a TOML file. Those of a comment needn't be valid, since nothing reads them.
    pub fn decode(name: &str, bytes: &[u8]) -> Result<Self, BadFile> {
        let (text, is_damaged) = decode(name, bytes)?;
        if is_damaged {
            let mut tokens =
                toml_parser::Source::new(&text).lex().filter(|token| token.kind() != TokenKind::Comment);
            let damage = tokens.find_map(|token| {
                let span = token.span();
                Some(span.start() + text[span.start()..span.end()].find(char::REPLACEMENT_CHARACTER)?)
            });
            if let Some(at) = damage {
                return Err(not_utf8(name, &text[..at]));
            }
        }
        if text.contains('\r') && !text.contains('\n') {
            let message = "its lines end in a carriage return alone; save it with LF or CRLF line ends";
            return Err(BadFile::whole(name, message.into()));
        }
        Ok(Self::new(name, text))
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    pub(super) fn outline(&self) -> &Outline {
        self.outline.get_or_init(|| Outline::of(&self.text))
    }

    /// The number of the line that has the byte at `offset`, and its text before and after that byte.
    pub(super) fn split_at(&self, offset: usize) -> (usize, &str, &str) {
        let (before, after) = self.text.split_at(self.text.floor_char_boundary(offset));
        let line = before.matches('\n').count() + 1;
        (line, before.rsplit('\n').next().unwrap_or(""), after.lines().next().unwrap_or(""))
    }

    /// Refuses a file that would take too much memory or time to parse.
    pub fn check_size(&self) -> Result<(), BadFile> {
        let Some((offset, limit)) = &self.outline().excess else { return Ok(()) };
        Err(BadFile::whole(&self.name, format!("on line {} it passes {limit}", self.split_at(*offset).0)))
    }

    /// Whether the file seems to have `key` at its top level, even if it has errors.
    pub fn mentions(&self, key: &str) -> bool {
        let top = &self.text[..self.outline().first_header.unwrap_or(self.text.len())];
        top.match_indices(key).any(|(start, _)| {
            let (before, after) = (top[..start].trim_end_matches([' ', '\t']), &top[start + key.len()..]);
            (before.is_empty() || before.ends_with('\n'))
                && after.trim_start_matches([' ', '\t']).starts_with('=')
        })
    }
}

/// The text of a file that isn't TOML, such as a password or a certificate.
pub fn read_to_string(path: &Path) -> Result<String, BadFile> {
    let name = path.display().to_string();
    match decode(&name, &read_bytes(path)?)? {
        (text, true) => {
            Err(not_utf8(&name, text.split(char::REPLACEMENT_CHARACTER).next().unwrap_or_default()))
        }
        (text, false) => Ok(text),
    }
}

fn read_bytes(path: &Path) -> Result<Vec<u8>, BadFile> {
    let (name, mut bytes) = (path.display().to_string(), Vec::new());
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| BadFile::whole(&name, format!("can't be read: {error}")))?;
    if bytes.len() as u64 > MAX_BYTES {
        let message = format!("is over the limit of {} MiB; shorten it with `count`", MAX_BYTES >> 20);
        return Err(BadFile::whole(&name, message));
    }
    Ok(bytes)
}

/// UTF-8, or what a byte-order mark says. Also returns whether any bytes were not valid.
fn decode(name: &str, bytes: &[u8]) -> Result<(String, bool), BadFile> {
    let (text, _, is_damaged) = encoding_rs::UTF_8.decode(bytes);
    if text.contains('\0') {
        let message = "is not text, or is UTF-32, or UTF-16 without a byte-order mark; save it as UTF-8";
        return Err(BadFile::whole(name, message.into()));
    }
    Ok((text.into_owned(), is_damaged))
}

fn not_utf8(name: &str, before: &str) -> BadFile {
    let line = before.matches('\n').count() + 1;
    BadFile::whole(name, format!("line {line} has a character in another encoding; save the file as UTF-8"))
}
