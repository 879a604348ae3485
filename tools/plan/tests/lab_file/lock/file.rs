//! The lock file's text.

use super::*;
use crate::plan;

fn lock() -> Lock {
    after(&services(&["bank"]), &plan(&services(&["office", "bank"])).lock).unwrap().lock
}

fn read(text: &str) -> Result<Lock, String> {
    Lock::read(&Source::new("metro.lock", text)).map_err(|bad| bad.to_string())
}

#[test]
fn version_1_keeps_its_meaning() {
    let stored = read(include_str!("version-1.lock")).unwrap();
    assert_eq!(labels(&after(&services(&["clinic", "bank"]), &stored).unwrap()), [1005, 1004]);
    assert_eq!(stored, lock());
}

#[test]
fn a_damaged_file_is_refused_with_its_cause() {
    let text = lock().to_string();
    for (from, to, says) in [
        ("version = 1", "version = 2", "this release reads version 1, not 2"),
        ("freed = ", "<<<<<<< HEAD\nfreed = ", "has a merge conflict on line"),
        ("\"1004\"", "\"1002\"", "1002 is among the labels at a twice, since lsp main-protection has it too"),
        ("\"1003\"", "\"1004\"", "twice, since service bank has it too"),
        ("\"1004\"", "\"3\"", "out of the range of labels at a"),
        ("\"1004\"", "\"9-4\"", "is not a number or a range"),
        ("labels at z", "labels at a", "already names the pool"),
        ("labels at z", "lables at z", "is no kind of number"),
    ] {
        assert!(text.contains(from), "{from}");
        let refusal = read(&text.replacen(from, to, 1)).unwrap_err();
        assert!(refusal.starts_with("metro.lock") && refusal.contains(says), "{refusal}");
    }
}

#[test]
fn a_file_that_is_cut_short_anywhere_is_refused() {
    let text = lock().to_string();
    for length in 0..text.trim_end().len() {
        assert!(read(&text[..length]).unwrap_err().contains("restore it"), "{length}");
    }
}

#[test]
fn a_checkout_on_windows_reads_the_same() {
    assert_eq!(read(&format!("\u{feff}{}", lock().to_string().replace('\n', "\r\n"))), Ok(lock()));
}
