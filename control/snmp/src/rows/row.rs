//! What all writable rows share: RowStatus and StorageType (RFC 2579).

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use switchback_model::DERIVED_INDEXES;
use switchback_model::configuration::Storage;

use crate::value::{Error, Failure, Value};

const ACTIVE: u32 = 1;
const NOT_IN_SERVICE: u32 = 2;
const NOT_READY: u32 = 3;
const CREATE_AND_GO: u32 = 4;
const CREATE_AND_WAIT: u32 = 5;
const DESTROY: u32 = 6;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum StorageType {
    #[default]
    Volatile = 2,
    NonVolatile = 3,
    /// From the node file.
    Permanent = 4,
    /// The node's own description of something.
    ReadOnly = 5,
}

impl From<StorageType> for Storage {
    fn from(storage: StorageType) -> Self {
        if storage == StorageType::Volatile { Self::Volatile } else { Self::NonVolatile }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Life {
    pub active: bool,
    pub storage: StorageType,
}

impl Life {
    pub const DERIVED: Self = Self { active: true, storage: StorageType::ReadOnly };
}

/// One binding of a set, within its row.
#[derive(Clone, Copy, Debug)]
pub struct Write<'a> {
    pub position: u16,
    pub column: u32,
    pub value: &'a Value,
}

/// A conceptual row. Its default has the DEFVALs.
pub trait Row: Default {
    /// The column of its RowStatus, which that of its StorageType follows.
    const STATUS: u32;
    const STORAGE: u32 = Self::STATUS + 1;

    fn life(&self) -> Life;
    fn life_mut(&mut self) -> &mut Life;
    /// Whether every column that it needs has a value.
    fn is_ready(&self) -> bool;
    fn may_change_while_active(column: u32) -> bool;
    /// Reads a writable column other than those two.
    fn read_column(&self, column: u32) -> Option<Value>;
    /// Writes one. It fails only for what would be wrong in any row.
    fn write_column(&mut self, column: u32, value: &Value) -> Result<(), Error>;

    fn read(&self, column: u32) -> Option<Value> {
        let Life { active, storage } = self.life();
        let number = match column {
            _ if column == Self::STORAGE => storage as u32,
            _ if column != Self::STATUS => return self.read_column(column),
            _ if active => ACTIVE,
            _ if self.is_ready() => NOT_IN_SERVICE,
            _ => NOT_READY,
        };
        Some(Value::Integer(number as i32))
    }

    /// The checks of RFC 3416 section 4.2.5 that depend on no row's state.
    fn check(column: u32, value: &Value) -> Result<(), Error> {
        if column == Self::STATUS {
            (value.to_integer(ACTIVE..=DESTROY)? != NOT_READY).then_some(()).ok_or(Error::WrongValue)
        } else {
            Self::default().write(column, value)
        }
    }

    fn write(&mut self, column: u32, value: &Value) -> Result<(), Error> {
        if column != Self::STORAGE {
            return self.write_column(column, value);
        }
        let is_volatile = value.to_integer(2..=3)? == 2;
        self.life_mut().storage = if is_volatile { StorageType::Volatile } else { StorageType::NonVolatile };
        Ok(())
    }
}

/// Applies a set's checked writes to one row, by the state table of RowStatus.
pub fn apply<const N: usize, R: Row>(
    table: &mut BTreeMap<[u32; N], R>,
    index: [u32; N],
    writes: &[Write],
) -> Result<(), Failure> {
    let status_write = writes.iter().find(|write| write.column == R::STATUS);
    let status = status_write.and_then(|write| write.value.to_integer(ACTIVE..=DESTROY).ok());
    let refuse = |error: Error, reason| Err(error.at(status_write.unwrap_or(&writes[0]).position, reason));
    let life = table.get(&index).map(R::life);
    let storage = life.map(|life| life.storage);
    if let Some(write) = writes.iter().find(|write| write.column == R::STORAGE)
        && matches!(storage, Some(StorageType::Permanent | StorageType::ReadOnly))
    {
        return Err(Error::WrongValue
            .at(write.position, "the storage of a row that the node file gives can't change"));
    }
    match (storage, status) {
        (None, Some(DESTROY)) => return Ok(()),
        (None, _) if DERIVED_INDEXES.contains(&index[0]) => {
            return refuse(Error::NoCreation, "the index is one of those that the node gives out");
        }
        (None, None) => {
            return refuse(Error::InconsistentName, "there is no such row; set its RowStatus too");
        }
        (None, Some(ACTIVE | NOT_IN_SERVICE)) => {
            return refuse(Error::InconsistentValue, "there is no such row");
        }
        (Some(_), Some(CREATE_AND_GO | CREATE_AND_WAIT)) => {
            return refuse(Error::InconsistentValue, "the row exists");
        }
        (Some(StorageType::ReadOnly), _) => return refuse(Error::NotWritable, "the row is the node's own"),
        (Some(StorageType::Permanent), Some(NOT_IN_SERVICE | DESTROY)) => {
            return refuse(Error::InconsistentValue, "the row is from the node file; remove it there");
        }
        (Some(_), Some(DESTROY)) => {
            table.remove(&index);
            return Ok(());
        }
        _ => {}
    }

    let was_active = life.is_some_and(|life| life.active);
    let active = status.map_or(was_active, |status| matches!(status, ACTIVE | CREATE_AND_GO));
    let row = table.entry(index).or_default();
    for &Write { position, column, value } in writes.iter().filter(|write| write.column != R::STATUS) {
        if was_active && active && !R::may_change_while_active(column) {
            return Err(Error::InconsistentValue.at(position, "the row is active; set it notInService first"));
        }
        row.write(column, value).map_err(|error| error.at(position, "the column can't have this value"))?;
    }
    if matches!(status, Some(ACTIVE | NOT_IN_SERVICE | CREATE_AND_GO)) && !row.is_ready() {
        return refuse(Error::InconsistentValue, "a column that the row needs has no value");
    }
    row.life_mut().active = active;
    Ok(())
}
