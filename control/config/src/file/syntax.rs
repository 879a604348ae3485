//! Remedies for a line that is not TOML.

use toml_parser::lexer::TokenKind;

use super::problem::names_password;

pub(super) fn in_lower_case(key: &str) -> String {
    format!("keys are in lower case; write `{}`", key.to_lowercase())
}

/// The key and the message for a line that the parser refused with `complaint`.
pub(super) fn explain_syntax(line: &str, complaint: &str) -> (String, String) {
    let (stray, line) = (stray_character(line), line.trim());
    let (key, value) = line.split_once('=').map_or(("", ""), |(key, value)| (key.trim(), value.trim()));
    let bare = value.split('#').next().unwrap_or("").trim();
    let is_flag = bare.parse::<bool>().is_ok();
    let message = match complaint {
        "duplicate key" if line.starts_with('[') => "this table appears twice; an entry that repeats takes \
            double brackets, as in `[[lsp]]`, and its sub-tables follow it, as in `[lsp.oam]`"
            .into(),
        "duplicate key" => "is set twice; remove one, or start the next entry with its `[[header]]`".into(),
        _ if let Some(cause) = stray => cause,
        _ if names_password(line) => format!("not TOML: {complaint}; put the text in straight quotes"),
        _ if line.starts_with("```") => "this is Markdown's fence around the text; remove it".into(),
        _ if ["yes", "no", "true", "false"].iter().any(|word| bare.eq_ignore_ascii_case(word))
            && !is_flag =>
        {
            format!("{bare} is not a TOML value; write true or false, in lower case")
        }
        _ if key.is_empty() && !line.starts_with('[') => {
            format!("{complaint}; a line is `key = value`, a `[header]` or a `# comment`")
        }
        _ if bare.is_empty()
            || bare.contains(['"', '\'', '[', '{', '='])
            || complaint.contains("boolean") =>
        {
            format!("not TOML: {complaint}")
        }
        _ => format!("{bare} is not a TOML value; put text in quotes, as in `{key} = \"{bare}\"`"),
    };
    (key.into(), message)
}

/// Names what an editor or a web page has put in a line, outside its strings and its comment.
fn stray_character(line: &str) -> Option<String> {
    let tokens = toml_parser::Source::new(line).lex();
    let mut bare = tokens.filter(|token| matches!(token.kind(), TokenKind::Atom | TokenKind::Newline));
    bare.find_map(|token| {
        line[token.span().start()..token.span().end()].chars().find_map(|character| {
            let code = u32::from(character);
            Some(match character {
                '\u{2018}' | '\u{2019}' | '\u{201c}'..='\u{201e}' => {
                    "has a curly quote; use straight ones: \"".into()
                }
                '\u{a0}' | '\u{202f}' => format!("has a no-break space (U+{code:04X}); use a plain one"),
                '\r' => "has a carriage return alone; save the file with LF or CRLF line ends".into(),
                '\u{200b}' | '\u{feff}' | '\x1a' => {
                    format!("has an invisible character (U+{code:04X}); remove it")
                }
                _ => return None,
            })
        })
    })
}
