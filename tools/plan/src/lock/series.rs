//! The numbers of one entry: one for each member of its `count`.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

/// Runs of consecutive numbers, in the order of the members. There are several once a `count` has outgrown its room.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Series(Vec<Range<u32>>);

impl Series {
    pub fn new(first: u32, count: u32) -> Self {
        let mut series = Self::default();
        series.push(first, count);
        series
    }

    pub fn push(&mut self, first: u32, count: u32) {
        let end = first.saturating_add(count);
        match self.0.last_mut() {
            _ if end == first => {}
            Some(last) if last.end == first => last.end = end,
            _ => self.0.push(first..end),
        }
    }

    pub fn runs(&self) -> &[Range<u32>] {
        &self.0
    }

    pub fn numbers(&self) -> impl Iterator<Item = u32> {
        self.0.iter().cloned().flatten()
    }

    pub fn count(&self) -> u32 {
        self.0.iter().map(|run| run.end - run.start).fold(0, u32::saturating_add)
    }

    /// The number of a member, counted from 0.
    pub fn get(&self, member: u32) -> Option<u32> {
        self.numbers().nth(member as usize)
    }

    /// As [`Self::get`], for a member that the entry has.
    pub fn at(&self, member: u32) -> u32 {
        self.get(member).unwrap_or_default()
    }

    /// Those of the first `count` members.
    pub fn prefix(&self, mut count: u32) -> Self {
        let mut prefix = Self::default();
        for run in &self.0 {
            let taken = count.min(run.end - run.start);
            prefix.push(run.start, taken);
            count -= taken;
        }
        prefix
    }
}

/// `1001-1010, 1020`.
impl fmt::Display for Series {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let spell = |run: &Range<u32>| match run.end - 1 {
            last if last == run.start => last.to_string(),
            last => format!("{}-{last}", run.start),
        };
        f.write_str(&self.0.iter().map(spell).collect::<Vec<_>>().join(", "))
    }
}

impl FromStr for Series {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut series = Self::default();
        for run in text.split(',') {
            let (first, last) = run.split_once('-').unwrap_or((run, run));
            match [first, last].map(|number| number.trim().parse::<u32>()) {
                [Ok(first), Ok(last)] if first <= last && last < u32::MAX => {
                    series.push(first, last - first + 1)
                }
                _ => return Err(format!("{:?} is not a number or a range", run.trim())),
            }
        }
        Ok(series)
    }
}

/// One entry of a node file, which stands for some members of an entry of the lab file.
pub(crate) struct Part {
    pub name: String,
    pub count: Option<u32>,
    /// Its first member, counted from 0.
    pub member: u32,
}

impl Part {
    /// A node file's `count` needs consecutive numbers. So the members past the first break in any of `numbers` each get
    /// an entry of their own, under the name that they would have had.
    pub fn all<'a>(name: &str, count: Option<u32>, numbers: impl Iterator<Item = &'a Series>) -> Vec<Self> {
        let all = count.unwrap_or(1);
        let counted =
            numbers.filter_map(|series| series.0.first()).map(|run| run.end - run.start).fold(all, u32::min);
        let single = |member| Self { name: member_name(name, member), count: None, member };
        let head = Self { name: name.into(), count: count.map(|_| counted), member: 0 };
        std::iter::once(head).chain((counted..all).map(single)).collect()
    }
}

pub(crate) fn member_name(name: &str, member: u32) -> String {
    format!("{name}-{}", member + 1)
}
