//! Finds objects by name and in order. Each step of a walk is one search in one table's index.

use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::ops::RangeInclusive;
use std::sync::LazyLock;

use crate::value::{Oid, Value, VarBind};

/// Where to look for the next object (RFC 2741 section 5.2).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SearchRange {
    pub start: Oid,
    pub includes_start: bool,
    /// Excluded. Empty is no bound.
    pub end: Oid,
}

/// The name of an instance.
pub fn instance(entry: &[u32], column: u32, index: &[u32]) -> Oid {
    [entry, &[column], index].concat()
}

trait Objects {
    /// `None` if the name is under none of these objects.
    fn get(&self, name: &[u32]) -> Option<Value>;
    fn next(&self, range: &SearchRange) -> Option<VarBind>;
}

struct Columns<'a, Index, Row, Cell> {
    entry: Oid,
    columns: RangeInclusive<u32>,
    rows: &'a BTreeMap<Index, Row>,
    cell: Cell,
}

impl<Index, Row, Cell> Objects for Columns<'_, Index, Row, Cell>
where
    Index: Borrow<[u32]> + Ord,
    Cell: Fn(u32, &Index, &Row) -> Option<Value>,
{
    fn get(&self, name: &[u32]) -> Option<Value> {
        let (column, index) = name.strip_prefix(&self.entry[..])?.split_first()?;
        self.columns.contains(column).then(|| {
            let row = self.rows.get_key_value(index);
            row.and_then(|(index, row)| (self.cell)(*column, index, row)).unwrap_or(Value::NoSuchInstance)
        })
    }

    fn next(&self, range: &SearchRange) -> Option<VarBind> {
        let (from_column, from_index) = match range.start.strip_prefix(&self.entry[..]) {
            Some([column, index @ ..]) if range.includes_start => (*column, Included(index)),
            Some([column, index @ ..]) => (*column, Excluded(index)),
            _ if range.start <= self.entry => (0, Unbounded),
            _ => return None,
        };
        (from_column.max(*self.columns.start())..=*self.columns.end()).find_map(|column| {
            let from = if column == from_column { from_index } else { Unbounded };
            self.rows.range::<[u32], _>((from, Unbounded)).find_map(|(index, row)| {
                let value = (self.cell)(column, index, row)?;
                Some((instance(&self.entry, column, index.borrow()), value))
            })
        })
    }
}

/// Every object that is served, by the name of the first of each run of columns.
#[derive(Default)]
pub struct Tree<'a>(BTreeMap<Oid, Box<dyn Objects + 'a>>);

impl<'a> Tree<'a> {
    /// Adds columns of a table. `cell` gives `None` for a column that a row has no value in.
    pub fn add_columns<Index: Borrow<[u32]> + Ord, Row>(
        &mut self,
        entry: &[u32],
        columns: RangeInclusive<u32>,
        rows: &'a BTreeMap<Index, Row>,
        cell: impl Fn(u32, &Index, &Row) -> Option<Value> + 'a,
    ) {
        let first = instance(entry, *columns.start(), &[]);
        self.0.insert(first, Box::new(Columns { entry: entry.into(), columns, rows, cell }));
    }

    pub fn add_scalar(&mut self, parent: &[u32], number: u32, value: impl Fn() -> Value + 'a) {
        static ONE_ROW: LazyLock<BTreeMap<[u32; 1], ()>> = LazyLock::new(|| [([0], ())].into());
        self.add_columns(parent, number..=number, &ONE_ROW, move |_, _, ()| Some(value()));
    }

    pub fn get(&self, name: &[u32]) -> Value {
        self.0.values().find_map(|objects| objects.get(name)).unwrap_or(Value::NoSuchObject)
    }

    /// RFC 2741 section 7.2.3.2.
    pub fn next(&self, range: &SearchRange) -> VarBind {
        let found = self.0.values().find_map(|objects| objects.next(range));
        let found = found.filter(|(name, _)| range.end.is_empty() || *name < range.end);
        found.unwrap_or_else(|| (range.start.clone(), Value::EndOfMibView))
    }

    /// RFC 2741 section 7.2.3.3. It stops repeating once it has `most` bindings.
    pub fn bulk(
        &self,
        ranges: &[SearchRange],
        non_repeaters: u16,
        repetitions: u16,
        most: usize,
    ) -> Vec<VarBind> {
        let (once, repeated) = ranges.split_at(ranges.len().min(non_repeaters.into()));
        let mut found: Vec<_> = once.iter().map(|range| self.next(range)).collect();
        let mut repeated = repeated.to_vec();
        for _ in 0..repetitions {
            let mut ended = true;
            for range in &mut repeated {
                let (name, value) = found.push_mut(self.next(range));
                if *value != Value::EndOfMibView {
                    (range.start, range.includes_start, ended) = (name.clone(), false, false);
                }
            }
            if ended || found.len() >= most {
                break;
            }
        }
        found
    }
}
