//! Sets of VLAN IDs.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde_json::{Value as Json, json};

use super::{Value, integer_schema, read_integer, read_str, serde_value, text_schema};
use crate::limits::VLANS;

/// A set of VLAN IDs, written as `10-20, 30`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Vlans(pub BTreeSet<u16>);

impl fmt::Display for Vlans {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ids: Vec<u16> = self.0.iter().copied().collect();
        let range = |run: &[u16]| match run {
            [first, .., last] => format!("{first}-{last}"),
            _ => run[0].to_string(),
        };
        f.pad(&ids.chunk_by(|a, b| a + 1 == *b).map(range).collect::<Vec<_>>().join(", "))
    }
}

impl Value for Vlans {
    fn read(written: &Json) -> Result<Self, String> {
        let mut ranges = BTreeMap::new();
        read_ranges(written, &mut ranges)?;
        let mut vlans = Self::default();
        for (first, last) in ranges {
            let next = vlans.0.last().map_or(first, |highest| first.max(highest + 1));
            vlans.0.extend(next..=last);
        }
        Ok(vlans)
    }

    fn write(&self) -> Json {
        if self.0.is_empty() { json!([]) } else { self.to_string().into() }
    }

    fn schema() -> Json {
        let id = integer_schema((*VLANS.start()).into(), (*VLANS.end()).into());
        let one = json!({"anyOf": [id, text_schema("ranges", "[0-9, -]+")]});
        json!({"title": "VLANs", "anyOf": [one, {"type": "array", "items": one}]})
    }
}
serde_value!(Vlans);

/// Keeps the longest range that starts at each VLAN, so that repeats cost no more than their text.
fn read_ranges(written: &Json, ranges: &mut BTreeMap<u16, u16>) -> Result<(), String> {
    if let Some(items) = written.as_array() {
        return items.iter().try_for_each(|item| read_ranges(item, ranges));
    }
    let text =
        read_integer(written).map(|id| id.to_string()).or_else(|_| read_str(written).map(String::from))?;
    let id = |text: &str| text.trim().parse::<u16>().ok().filter(|id| VLANS.contains(id));
    for part in text.split(',') {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        let Some((first, last)) = id(first).zip(id(last)).filter(|(first, last)| first <= last) else {
            let part = part.trim();
            return Err(format!("{part:?} is not a VLAN or a range; use 1 to 4094, as in \"10-20, 30\""));
        };
        let longest = ranges.entry(first).or_default();
        *longest = last.max(*longest);
    }
    Ok(())
}
