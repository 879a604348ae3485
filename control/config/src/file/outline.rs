//! Where a file's `[[entries]]` are, and whether each part is small enough to parse.
//!
//! The parser takes about 64 bytes for a token and 1 KiB for a table, so that 64 MiB of `1,` or `a.` would need
//! many gigabytes. The lexer takes no memory, and so can count them first.

use std::collections::BTreeMap;
use std::ops::Range;

use toml_parser::lexer::TokenKind;

/// Nearly twice what a node can hold.
const MAX_ENTRIES: usize = 1_000_000;
/// Of what is parsed at once: one entry, or all that is outside entries.
const MAX_TOKENS: usize = 16_000_000;
/// What a token counts as if it may open a table or an array.
const TABLE_TOKENS: usize = 16;

#[derive(Clone, Debug, Default)]
pub(super) struct Outline {
    /// The text of each `[[entry]]` with its sub-tables, by the entry's key.
    pub entries: BTreeMap<String, Vec<Range<usize>>>,
    pub first_header: Option<usize>,
    /// Where the file passes a limit, and the message. The outline ends there.
    pub excess: Option<(usize, String)>,
}

impl Outline {
    pub fn of(text: &str) -> Self {
        let mut outline = Self::default();
        let (mut depth, mut fresh_line) = (0_usize, true);
        let (mut entry_count, mut top_tokens, mut entry_tokens) = (0, 0, 0);
        let mut open: Option<(&str, usize)> = None;
        for token in toml_parser::Source::new(text).lex() {
            let (kind, start) = (token.kind(), token.span().start());
            // A header starts at a `[` that opens a line, outside any array or inline table.
            if matches!(kind, TokenKind::LeftSquareBracket) && fresh_line && depth == 0 {
                outline.first_header.get_or_insert(start);
                let (key, rest) = split_header(&text[start..]);
                if !(rest.starts_with('.') && open.is_some_and(|(parent, _)| parent == key)) {
                    outline.close(open.take(), start);
                    if text[start..].starts_with("[[") && rest.starts_with(']') {
                        (open, entry_tokens) = (Some((key, start)), 0);
                        entry_count += 1;
                    }
                }
            }
            let tokens = if open.is_some() { &mut entry_tokens } else { &mut top_tokens };
            *tokens += match kind {
                TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket | TokenKind::Dot => TABLE_TOKENS,
                _ => 1,
            };
            if *tokens > MAX_TOKENS || entry_count > MAX_ENTRIES {
                outline.excess = Some((start, explain_excess(entry_count)));
                return outline;
            }
            match kind {
                TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => depth += 1,
                TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => {
                    depth = depth.saturating_sub(1)
                }
                _ => {}
            }
            fresh_line =
                matches!(kind, TokenKind::Newline) || (fresh_line && matches!(kind, TokenKind::Whitespace));
        }
        outline.close(open, text.len());
        outline
    }

    fn close(&mut self, entry: Option<(&str, usize)>, end: usize) {
        if let Some((key, start)) = entry {
            self.entries.entry(key.into()).or_default().push(start..end);
        }
    }
}

/// The first key of the header that `text` starts with, and what follows that key.
fn split_header(text: &str) -> (&str, &str) {
    let path = text.trim_start_matches(['[', ' ', '\t']);
    let (key, rest) = path.split_at(path.find(['.', ']', '\n']).unwrap_or(0));
    (key.trim_end().trim_matches(['"', '\'']), rest)
}

fn explain_excess(entry_count: usize) -> String {
    if entry_count > MAX_ENTRIES {
        return format!("the limit of {MAX_ENTRIES} entries; shorten it with `count`");
    }
    format!(
        "the limit of {MAX_TOKENS} tokens in one entry, or outside entries; shorten it with `count`, or give \
         each entry of a long list its own `[[header]]`"
    )
}
