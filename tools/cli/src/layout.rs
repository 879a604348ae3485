//! Plain-text tables, and the text of the values in them.

use std::fmt::Display;
use std::time::Duration;

/// Stands in a cell that has no value, so that every row has every column.
const NOTHING: &str = "-";

/// Aligned columns, or nothing if there are no rows. A heading that starts with `>` aligns right.
pub fn table<const N: usize>(headings: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let mut lines = vec![headings.map(|heading| heading.trim_start_matches('>').to_owned())];
    lines.extend(rows);
    if lines.len() == 1 {
        return String::new();
    }
    let width = |column: usize| lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0);
    let widths: [usize; N] = std::array::from_fn(width);
    let render = |line: &[String; N]| {
        let cell = |((cell, heading), width): ((&String, &str), usize)| {
            let cell = if cell.is_empty() { NOTHING } else { cell };
            if heading.starts_with('>') { format!("{cell:>width$}") } else { format!("{cell:width$}") }
        };
        let cells: Vec<_> = line.iter().zip(headings).zip(widths).map(cell).collect();
        cells.join("  ").trim_end().to_owned() + "\n"
    };
    lines.iter().map(render).collect()
}

/// A title with labelled values under it. A value that is empty is left out.
pub fn fields<'a>(title: &str, fields: impl IntoIterator<Item = (&'a str, String)>) -> String {
    let fields: Vec<_> = fields.into_iter().filter(|(_, value)| !value.is_empty()).collect();
    let width = fields.iter().map(|(label, _)| label.len()).max().unwrap_or(0);
    let lines = fields.iter().map(|(label, value)| format!("  {label:width$}  {value}\n"));
    format!("{title}\n{}", lines.collect::<String>())
}

/// Those of `parts` that aren't empty, with a blank line between.
pub fn paragraphs(parts: impl IntoIterator<Item = String>) -> String {
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n")
}

pub fn lines(sentences: impl IntoIterator<Item = String>) -> String {
    sentences.into_iter().map(|sentence| sentence + "\n").collect()
}

/// The items with commas between, which for `None` is nothing.
pub fn commas(items: impl IntoIterator<Item = impl Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}

/// "1 switch", "2 switches".
pub fn counted(count: impl Into<u64>, one: &str, many: &str) -> String {
    let count = count.into();
    format!("{count} {}", if count == 1 { one } else { many })
}

/// A short time to about three figures: "3.3ms".
pub fn brief(time: Duration) -> String {
    let (scale, unit) = match time.as_micros() {
        0..1000 => return format!("{}us", time.as_micros()),
        1000..1_000_000 => (1e3, "ms"),
        _ => (1.0, "s"),
    };
    format!("{}{unit}", (time.as_secs_f64() * scale * 10.0).round() / 10.0)
}

/// A long time in its two largest units: "4min 59s".
pub fn age(time: Duration) -> String {
    match time.as_secs() {
        0 => format!("{}ms", time.as_millis()),
        seconds @ 1..60 => format!("{seconds}s"),
        seconds @ 60..3600 => format!("{}min {}s", seconds / 60, seconds % 60),
        seconds @ 3600..86_400 => format!("{}h {}min", seconds / 3600, seconds / 60 % 60),
        seconds => format!("{}d {}h", seconds / 86_400, seconds / 3600 % 24),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_align_and_no_cell_is_blank() {
        let rows = [["office", "", "7"], ["x", "up", "123456789"]].map(|row| row.map(String::from));
        let expected = "Name    State     Frames\noffice  -              7\nx       up     123456789\n";
        assert_eq!(table(["Name", "State", ">Frames"], rows), expected);
    }

    #[test]
    fn times_are_rounded_to_what_a_reader_needs() {
        let briefs = [42, 3_333, 30_000, 2_000_000].map(Duration::from_micros).map(brief);
        assert_eq!(briefs, ["42us", "3.3ms", "30ms", "2s"]);
        let ages = [59, 299, 3_660, 90_000].map(Duration::from_secs).map(age);
        assert_eq!(ages, ["59s", "4min 59s", "1h 1min", "1d 1h"]);
    }
}
