//! A row of mplsLpsConfigTable, and the `[[group]]` entry that it stands for.

use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use switchback_machines::linear::{Command, Config, Mode, ProtectionType};
use switchback_machines::oam::Degrade;
use switchback_model::Group;
use switchback_model::configuration::{Configuration, Keys, Storage};
use switchback_model::reader::Human;

use super::row::{Life, Row, StorageType};
use crate::value::{Error, Value};

const MAX_NAME: usize = switchback_model::Domain::MAX_NAME;

const NAME: u32 = 2;
const MODE: u32 = 3;
const TYPE: u32 = 4;
/// mplsLpsConfigSdThreshold, SdBadSeconds and SdGoodSeconds.
const DEGRADE: RangeInclusive<u32> = 6..=8;
pub const COMMAND: u32 = 13;
const APS: u32 = 2;

/// MplsLpsCommand, from clear(2) on.
pub const COMMANDS: [(u32, Command); 8] = [
    (2, Command::Clear),
    (3, Command::Lockout),
    (4, Command::Force),
    (5, Command::ManualToWorking),
    (6, Command::Manual),
    (7, Command::Exercise),
    (8, Command::Freeze),
    (9, Command::ClearFreeze),
];

/// How a column's number is spelled in a node file.
enum Spelling {
    Word(&'static [&'static str]),
    FalseOrTrue,
    Number,
    TimeIn(Duration),
}

/// Columns 3 to 12: each one's key, range and spelling.
static SETTINGS: [(&str, RangeInclusive<u32>, Spelling); 10] = [
    ("mode", 1..=2, Spelling::Word(&["psc", "aps"])),
    ("type", 1..=3, Spelling::Word(&["1+1-unidirectional", "1:1", "1+1"])),
    ("revertive", 1..=2, Spelling::FalseOrTrue),
    ("sd_threshold", 0..=100, Spelling::Number),
    ("sd_bad_seconds", 2..=10, Spelling::Number),
    ("sd_good_seconds", 2..=10, Spelling::Number),
    ("wait_to_restore", 5..=12, Spelling::TimeIn(Duration::from_mins(1))),
    ("hold_off", 0..=100, Spelling::TimeIn(Duration::from_millis(100))),
    ("continual_interval", 1..=20, Spelling::TimeIn(Duration::from_secs(1))),
    ("rapid_interval", 1000..=20_000, Spelling::TimeIn(Duration::from_micros(1))),
];

fn slot(column: u32) -> Option<usize> {
    Some(column.checked_sub(MODE)? as usize).filter(|&slot| slot < SETTINGS.len())
}

/// The values of [`SETTINGS`]. A lab's timer that is out of range reads as the nearest that is in it.
fn settings(config: &Config, degrade: Degrade) -> [u32; 10] {
    let time = |slot: usize, time: Duration| {
        let (_, range, Spelling::TimeIn(unit)) = &SETTINGS[slot] else {
            unreachable!("the last four are times")
        };
        (time.div_duration_f64(*unit).round() as u32).clamp(*range.start(), *range.end())
    };
    [
        if config.mode == Mode::Psc { 1 } else { APS },
        match config.protection_type {
            ProtectionType::OnePlusOneUnidirectional => 1,
            ProtectionType::OneToOne => 2,
            ProtectionType::OnePlusOne => 3,
        },
        1 + u32::from(config.revertive),
        degrade.threshold_percent.into(),
        degrade.bad_seconds.into(),
        degrade.good_seconds.into(),
        time(6, config.wait_to_restore),
        time(7, config.hold_off),
        time(8, config.continual_interval),
        time(9, config.rapid_interval),
    ]
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Domain {
    pub name: String,
    settings: [u32; 10],
    /// Its entry, with whatever another surface has put there that no column stands for.
    pub(super) keys: Keys,
    pub life: Life,
    /// The group that it runs.
    #[serde(skip)]
    pub group: Option<String>,
}

impl Default for Domain {
    fn default() -> Self {
        let mut domain = Self {
            name: String::new(),
            settings: settings(&Config::DEFAULT, Degrade::default()),
            keys: Keys::new(),
            life: Life { active: false, storage: StorageType::NonVolatile },
            group: None,
        };
        // The MIB has no way to turn the detection of signal degrade off.
        DEGRADE.for_each(|column| domain.spell(column));
        domain
    }
}

impl Domain {
    pub(super) fn of_group(configuration: &Configuration, group: &Group) -> Self {
        let entry = configuration.entry("group", &group.name).expect("each group has an entry");
        let storage = match entry.storage {
            _ if configuration.is_in_file("group", &group.name) => StorageType::Permanent,
            Some(Storage::Volatile) => StorageType::Volatile,
            _ => StorageType::NonVolatile,
        };
        let degrade = configuration.model()[group.working].oam.as_ref().and_then(|oam| oam.degrade);
        Self {
            name: group.domain.name.as_ref().unwrap_or(&group.name).clone(),
            settings: settings(&group.config, degrade.unwrap_or_default()),
            keys: entry.keys,
            life: Life { active: true, storage },
            group: Some(group.name.clone()),
        }
    }

    /// Writes a column into the entry.
    fn spell(&mut self, column: u32) {
        let slot = (column - MODE) as usize;
        let ((key, _, spelling), number) = (&SETTINGS[slot], self.settings[slot]);
        let value = match spelling {
            Spelling::Word(words) => words[number as usize - 1].into(),
            Spelling::FalseOrTrue => (number == 2).into(),
            Spelling::Number => number.into(),
            Spelling::TimeIn(unit) => Human(*unit * number).to_string().into(),
        };
        self.keys.insert((*key).into(), value);
    }

    fn change(&mut self, column: u32, number: u32) {
        self.spell(column);
        match column {
            MODE => {
                self.keys.retain(|key, _| !["capabilities_tlv", "channel", "level"].contains(&key.as_str()));
                self.keys.insert("sd_protection".into(), (number == APS).into());
            }
            TYPE => drop(self.keys.remove("messages")),
            // A group's three keys replace those of its LSPs together.
            _ if DEGRADE.contains(&column) => DEGRADE.for_each(|column| self.spell(column)),
            _ => {}
        }
    }
}

impl Spelling {
    fn is_enumeration(&self) -> bool {
        matches!(self, Self::Word(_) | Self::FalseOrTrue)
    }
}

impl Row for Domain {
    const STATUS: u32 = 15;

    fn life(&self) -> Life {
        self.life
    }

    fn life_mut(&mut self) -> &mut Life {
        &mut self.life
    }

    fn is_ready(&self) -> bool {
        true
    }

    fn may_change_while_active(column: u32) -> bool {
        [NAME, COMMAND, Self::STORAGE].contains(&column) || DEGRADE.contains(&column)
    }

    fn read_column(&self, column: u32) -> Option<Value> {
        if column == NAME {
            return Some(Value::text(&self.name, MAX_NAME));
        }
        let slot = slot(column)?;
        let number = self.settings[slot];
        Some(if SETTINGS[slot].2.is_enumeration() {
            Value::Integer(number as i32)
        } else {
            Value::Unsigned(number)
        })
    }

    fn write_column(&mut self, column: u32, value: &Value) -> Result<(), Error> {
        match column {
            NAME => self.name = value.to_text(0..=MAX_NAME)?,
            // A command is given to the group, and is no part of the row. noCmd(1) can't be written.
            COMMAND => drop(value.to_integer(2..=9)?),
            _ => {
                let slot = slot(column).ok_or(Error::NotWritable)?;
                let (_, range, spelling) = &SETTINGS[slot];
                let read = if spelling.is_enumeration() { Value::to_integer } else { Value::to_unsigned };
                let number = read(value, range.clone())?;
                if std::mem::replace(&mut self.settings[slot], number) != number {
                    self.change(column, number);
                }
            }
        }
        Ok(())
    }
}
