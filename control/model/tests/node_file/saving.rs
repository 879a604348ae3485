//! A file as people save it reads like a clean one.

use switchback_model::Model;
use switchback_model::reader::BadFile;

use crate::{EXAMPLE, edited, model};

fn load(bytes: &[u8]) -> Result<Model, BadFile> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    Model::load(file.path())
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

#[test]
fn encodings_line_ends_and_spellings_change_nothing() {
    let windows = format!("\u{feff}{}", EXAMPLE.replace('\n', "\r\n"));
    let variants = [
        ("byte-order mark and CRLF", windows.clone().into_bytes()),
        ("UTF-16LE", utf16(&windows, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&windows, u16::to_be_bytes)),
        ("UTF-16 without a mark", utf16(EXAMPLE, u16::to_le_bytes)),
        ("Latin-1", [b"# Z\xfcrich\n", EXAMPLE.as_bytes()].concat()),
        ("CR", EXAMPLE.replace('\n', "\r").into()),
        ("tabs", EXAMPLE.replace('\n', "\t\n\t").replace(" = ", "\t=\t").into()),
        ("no-break spaces", EXAMPLE.replace(' ', "\u{a0}").into()),
        ("curly quotes", edited("\"psc\"", "\u{201c}psc\u{201d}").into()),
        ("letter case", edited("\"psc\"", "\"PSC\"").replace("10ms", "10 MS").into()),
        ("quoted numbers", edited("= 1001", "= \"1001\"").into()),
        ("spaced headers", EXAMPLE.replace("[[lsp]]", "[[ lsp ]]").replace("[lsp.", "[ \"lsp\" . ").into()),
    ];
    for (variant, bytes) in variants {
        assert_eq!(load(&bytes), Ok(model(EXAMPLE)), "{variant}");
    }
}

#[test]
fn what_cannot_be_read_as_meant_is_told_its_cause() {
    for (text, says) in [
        (EXAMPLE.replace("[[lsp]]", "[[LSP]]"), "LSP: keys are in lower case; write `lsp`"),
        (edited("[[group]]", "[[Group]]"), "Group: keys are in lower case; write `group`"),
        (edited("version", "VERSION"), "VERSION: keys are in lower case; write `version`"),
        (edited("in_label =", "In-Label ="), "did you mean `in_label`?"),
        (edited("= true", "= True"), "True is not a TOML value; write true or false"),
        (edited("= true", "= yes"), "yes is not a TOML value; write true or false"),
        (format!("```toml\n{EXAMPLE}```\n"), "Markdown's fence"),
    ] {
        let message = load(text.as_bytes()).unwrap_err().to_string();
        assert!(message.lines().next().unwrap().contains(says), "{message}");
    }
}

#[test]
fn an_error_is_on_the_same_line_in_utf16() {
    let text = edited("= 1001", "= 1").replace('\n', "\r\n");
    assert_eq!(load(&utf16(&text, u16::to_le_bytes)).unwrap_err().problems[0].line, 36);
}

#[test]
fn what_is_not_a_text_file_is_named_as_such() {
    assert!(load(b"\x7fELF\x02\x01\0\0").unwrap_err().to_string().contains("is not text"));
    assert!(Model::load("/dev/zero".as_ref()).unwrap_err().to_string().contains("over the limit of 64 MiB"));
    assert!(Model::load("/".as_ref()).unwrap_err().to_string().contains("can't be read"));
}
