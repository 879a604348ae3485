//! `count = N`, which makes one entry stand for N with consecutive labels, VLANs and names.

use std::ops::RangeInclusive;

use switchback_wire::Label;
use toml::de::DeValue;

use crate::reader::{Name, Names, Table, Value, choose};

pub const VLANS: RangeInclusive<u16> = 1..=4094;
/// The keys that count up. A series is spelled out by this list when management changes one of its members.
pub(crate) const COUNTED_KEYS: [&str; 14] = [
    "in_label",
    "out_label",
    "vlan",
    "tunnel_num",
    "peer_tunnel_num",
    "east_tunnel_num",
    "if_num",
    "peer_if_num",
    "ac_id",
    "peer_ac_id",
    "mep_id",
    "peer_mep_id",
    "discriminator",
    "snmp_index",
];

/// The entries that one table stands for. Its getters return a value for each.
pub(super) struct Series {
    /// `None` if the name or the count is bad.
    name: Option<String>,
    count: u32,
    numbered: bool,
}

impl Series {
    /// Reads `name` and `count`. `room` is how many more entries of this kind a node can hold.
    pub fn read(table: &Table, room: usize) -> Self {
        let name = table.get(table.required("name", "\"office\"")).map(|Name(name)| name);
        let numbered = table.has("count");
        let count = if numbered { table.number("count", 1..=u32::MAX) } else { Some(1) };
        let count = count.filter(|&count| {
            let fits = count as usize <= room;
            if !fits {
                let message =
                    format!("is past a node's limit, which leaves room for {room} more; split the node");
                table.error(if numbered { "count" } else { "name" }, message);
            }
            fits
        });
        // Management edits a member under its whole name.
        let last =
            name.as_ref().zip(count).filter(|_| numbered).map(|(name, count)| format!("{name}-{count}"));
        if let Some(Err(why)) = last.map(|last| last.parse::<Name>()) {
            table.error("name", format!("is too long for its `count`: {why}"));
        }
        Self { name: count.and(name), count: count.unwrap_or(1), numbered }
    }

    pub fn len(&self) -> usize {
        self.count as usize
    }

    /// `office`, or `office-1` to `office-N`.
    pub fn names(&self) -> impl Iterator<Item = String> {
        self.name.iter().flat_map(move |name| {
            (1..=self.count)
                .map(move |number| if self.numbered { format!("{name}-{number}") } else { name.clone() })
        })
    }

    /// Enters the names, up to the first that is taken.
    pub fn declare<T: Copy>(&self, table: &Table, names: &mut Names<T>, meanings: impl Iterator<Item = T>) {
        self.names()
            .zip(meanings)
            .try_for_each(|(name, meaning)| names.declare(table, "name", &name, meaning));
    }

    /// Resolves a reference: to the same entry for all, or one to one to another series.
    pub fn find<T: Copy>(&self, names: &Names<T>, name: &str) -> Result<Vec<T>, String> {
        if self.numbered && names.get(name).is_none() && names.get(&format!("{name}-1")).is_some() {
            let member = |number| {
                let member = names.get(&format!("{name}-{number}"));
                member.ok_or_else(|| {
                    format!("there are only {} of {name:?}; give both the same `count`", number - 1)
                })
            };
            return (1..=self.count).map(member).collect();
        }
        Ok(vec![names.find(name)?; self.len()])
    }

    /// Reads the first of consecutive numbers, which must all lie in `range`.
    pub fn numbers<T>(&self, table: &Table, key: &'static str, range: RangeInclusive<T>) -> Option<Vec<T>>
    where
        T: Copy + Into<i64> + TryFrom<i64>,
    {
        debug_assert!(COUNTED_KEYS.contains(&key), "add `{key}` to COUNTED_KEYS");
        table.get_with(key, |first| self.count_from(first, range))
    }

    fn count_from<T>(&self, first: i64, range: RangeInclusive<T>) -> Result<Vec<T>, String>
    where
        T: Copy + Into<i64> + TryFrom<i64>,
    {
        let (least, most) = ((*range.start()).into(), (*range.end()).into());
        if !(least..=most).contains(&first) {
            return Err(format!("{first} is out of range; use {least} to {most}"));
        }
        let last = first + i64::from(self.count) - 1;
        if last > most {
            return Err(format!(
                "counting from {first} ends at {last}, past {most}; start lower or count fewer"
            ));
        }
        Ok((first..=last).filter_map(|number| number.try_into().ok()).collect())
    }

    /// Reads `vlan`, which may be absent.
    pub fn vlans(&self, table: &Table) -> Option<Vec<Option<u16>>> {
        if !table.has("vlan") {
            return Some(vec![None; self.len()]);
        }
        Some(self.numbers(table, "vlan", VLANS)?.into_iter().map(Some).collect())
    }

    /// Reads a required, unreserved label.
    pub fn labels(&self, table: &Table, key: &'static str) -> Option<Vec<Label>> {
        table.get_with(table.required(key, "1001"), |first| self.unreserved(first))
    }

    /// Reads the `out_label` of an LSP, which may also be an explicit null (RFC 3032 section 2.1).
    pub fn labels_or_null(&self, table: &Table) -> Option<Vec<Label>> {
        table.get_with(table.required("out_label", "1001"), |LabelNumber(first)| match first {
            0 => Ok(vec![Label::IPV4_EXPLICIT_NULL; self.len()]),
            2 => Ok(vec![Label::IPV6_EXPLICIT_NULL; self.len()]),
            3 => Err("label 3 is the implicit null, and MPLS-TP has no penultimate-hop popping; \
                      use \"explicit-null\" or an unreserved label"
                .into()),
            _ => self.unreserved(first),
        })
    }

    fn unreserved(&self, first: i64) -> Result<Vec<Label>, String> {
        let (least, most) = (Label::FIRST_UNRESERVED.value(), Label::MAX.value());
        if (0..i64::from(least)).contains(&first) {
            return Err(format!("label {first} is reserved; use {least} to {most}"));
        }
        self.count_from(first, least..=most)?.into_iter().map(Label::try_from).collect()
    }
}

/// A label as a number, or by its name.
struct LabelNumber(i64);

impl Value for LabelNumber {
    fn read(value: &DeValue) -> Result<Self, String> {
        match (i64::read(value), value.as_str()) {
            (Err(_), Some(word)) => choose(word, &[("explicit-null", 0), ("ipv6-explicit-null", 2)]),
            (number, _) => number,
        }
        .map(Self)
    }
}
