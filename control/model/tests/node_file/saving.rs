//! A file as people save it reads like a clean one.

use switchback_config::file::BadFile;
use switchback_model::{Model, Password};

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
        ("Latin-1 in a comment", [b"# Z\xfcrich\n", EXAMPLE.as_bytes()].concat()),
        ("tabs", EXAMPLE.replace('\n', "\t\n\t").replace(" = ", "\t=\t").into()),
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
        (EXAMPLE.replace('\n', "\r"), "carriage return alone; save it with LF or CRLF"),
        (edited("version = 1\n", "version = 1\r"), "carriage return alone"),
        (EXAMPLE.replace(' ', "\u{a0}"), "has a no-break space (U+00A0)"),
        (edited("\"psc\"", "\u{201c}psc\u{201d}"), "has a curly quote"),
        (edited("mode =", "\u{200b}mode ="), "has an invisible character (U+200B)"),
        (format!("{EXAMPLE}\x1a"), "has an invisible character (U+001A)"),
        (format!("```toml\n{EXAMPLE}```\n"), "Markdown's fence"),
    ] {
        let message = load(text.as_bytes()).unwrap_err().to_string();
        assert!(message.lines().next().unwrap().contains(says), "{message}");
    }
}

#[test]
fn an_error_is_on_the_same_line_in_utf16() {
    let text = format!("\u{feff}{}", edited("= 1001", "= 1").replace('\n', "\r\n"));
    assert_eq!(load(&utf16(&text, u16::to_le_bytes)).unwrap_err().problems[0].line, 33);
}

#[test]
fn what_is_not_a_text_file_is_named_as_such() {
    assert!(load(b"\x7fELF\x02\x01\0\0").unwrap_err().to_string().contains("is not text"));
    assert!(Model::load("/dev/zero".as_ref()).unwrap_err().to_string().contains("over the limit of 64 MiB"));
    assert!(Model::load("/".as_ref()).unwrap_err().to_string().contains("can't be read"));
}

#[test]
fn an_encoding_is_not_guessed() {
    let unmarked = load(&utf16(EXAMPLE, u16::to_le_bytes)).unwrap_err().to_string();
    assert!(unmarked.contains("UTF-16 without a byte-order mark; save it as UTF-8"), "{unmarked}");
    let latin1: Vec<_> = with_password("'Z\u{fc}rich'").chars().map(|character| character as u8).collect();
    let latin1 = load(&latin1).unwrap_err().to_string();
    assert!(latin1.contains("line 5 has a character in another encoding"), "{latin1}");
}

fn with_password(value: &str) -> String {
    format!("version = 1\nname = 'a'\n[[restconf.user]]\nname = 'u'\npassword = {value}\n")
}

#[test]
fn a_password_is_taken_as_it_is_written() {
    for password in
        [" spaced ", "\u{201c}curly\u{201d}", "no\u{a0}break", "zero\u{200b}width\u{feff}", "Z\u{fc}rich"]
    {
        for quote in ['"', '\''] {
            let model = load(with_password(&format!("{quote}{password}{quote}")).as_bytes()).unwrap();
            assert!(
                model.restconf.unwrap().users[0].password == Password::Text(password.into()),
                "{password:?}"
            );
        }
    }
}

#[test]
fn no_error_repeats_a_password() {
    for text in [
        with_password("x2718281"),
        with_password("2718281"),
        with_password("'2718281"),
        with_password("\u{201c}2718281\u{201d}"),
        with_password("'2718281'").replace("password", "pasword"),
        "version = 1\nname = 'a'\nrestconf = { listen = 1, user = [{ name = 'u', password = '2718281' }] }"
            .into(),
    ] {
        let message =
            load(text.as_bytes()).unwrap_err().problems.into_iter().map(|problem| format!("{problem:?}"));
        let message: String = message.collect();
        assert!(!message.contains("2718281"), "{message}");
    }
}
