//! A row of mplsLpsConfigTable, and the `[[group]]` entry that it stands for.

use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use switchback_config::Section;
use switchback_config::node::{self, Architecture, GroupMode, GroupSettings, Listed};
use switchback_config::value::{Flag, MAX_DOMAIN_NAME, Number, Time};
use switchback_machines::linear::{Command, Config, Mode, ProtectionType};
use switchback_machines::oam::Degrade;
use switchback_model::Group;
use switchback_model::configuration::{Configuration, Storage};

use super::row::{Life, Row, StorageType};
use crate::value::{Error, Value};

const NAME: u32 = 2;
const MODE: u32 = 3;
const TYPE: u32 = 4;
const REVERTIVE: u32 = 5;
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

/// mplsLpsConfigMode, ProtectionType and Revertive.
const ENUMERATIONS: RangeInclusive<u32> = 3..=5;

/// The ranges of columns 3 to 12.
const RANGES: [RangeInclusive<u32>; 10] =
    [1..=2, 1..=3, 1..=2, 0..=100, 2..=10, 2..=10, 5..=12, 0..=100, 1..=20, 1000..=20_000];
/// The units of the last four: WaitToRestore, HoldOff, ContinualTxInterval and RapidTxInterval.
const UNITS: [Duration; 4] =
    [Duration::from_mins(1), Duration::from_millis(100), Duration::from_secs(1), Duration::from_micros(1)];
const FIRST_TIME: usize = RANGES.len() - UNITS.len();

fn slot(column: u32) -> Option<usize> {
    Some(column.checked_sub(MODE)? as usize).filter(|&slot| slot < RANGES.len())
}

/// The values of columns 3 to 12. A lab's timer that is out of range reads as the nearest that is in it.
fn settings(config: &Config, degrade: Degrade) -> [u32; 10] {
    let time = |slot: usize, time: Duration| {
        let (range, unit) = (&RANGES[slot], UNITS[slot - FIRST_TIME]);
        (time.div_duration_f64(unit).round() as u32).clamp(*range.start(), *range.end())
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
    /// Its entry's settings, with whatever another surface has put there that no column stands for.
    pub(super) keys: GroupSettings,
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
            keys: GroupSettings::default(),
            life: Life { active: false, storage: StorageType::NonVolatile },
            group: None,
        };
        // The MIB has no way to turn the detection of signal degrade off.
        domain.write_degrade();
        domain
    }
}

impl Domain {
    pub(super) fn of_group(configuration: &Configuration, group: &Group) -> Self {
        let entry = configuration.entry(Section::Group, &group.name).expect("each group has an entry");
        let storage = match entry.storage {
            _ if configuration.is_in_file(Section::Group, &group.name) => StorageType::Permanent,
            Some(Storage::Volatile) => StorageType::Volatile,
            _ => StorageType::NonVolatile,
        };
        let degrade = configuration.model()[group.working].oam.as_ref().and_then(|oam| oam.degrade);
        Self {
            name: group.domain.name.as_ref().unwrap_or(&group.name).clone(),
            settings: settings(&group.config, degrade.unwrap_or_default()),
            keys: node::Group::of(&entry.entry).map(|group| group.settings.clone()).unwrap_or_default(),
            life: Life { active: true, storage },
            group: Some(group.name.clone()),
        }
    }

    /// A group's three thresholds replace those of its LSPs together.
    fn write_degrade(&mut self) {
        let [_, _, _, threshold, bad, good, ..] = self.settings.map(|number| number as u8);
        self.keys.sd_threshold = Some(Number(threshold));
        [self.keys.sd_bad_seconds, self.keys.sd_good_seconds] =
            [bad, good].map(|seconds| Some(Number(seconds)));
    }

    /// Writes a column's new number into the entry.
    fn change(&mut self, column: u32, number: u32) {
        let keys = &mut self.keys;
        match column {
            MODE => {
                keys.mode = Some(if number == APS { GroupMode::Aps } else { GroupMode::Psc });
                keys.sd_protection = Some(Flag(number == APS));
                (keys.capabilities_tlv, keys.channel, keys.level) = (None, None, None);
            }
            TYPE => {
                let types = [
                    Architecture::OnePlusOneUnidirectional,
                    Architecture::OneToOne,
                    Architecture::OnePlusOne,
                ];
                (keys.architecture, keys.messages) = (Some(types[number as usize - 1]), None);
            }
            REVERTIVE => keys.revertive = Some(Flag(number == 2)),
            _ if DEGRADE.contains(&column) => self.write_degrade(),
            _ => {
                let timer = (column - MODE) as usize - FIRST_TIME;
                let timers = [
                    &mut keys.wait_to_restore,
                    &mut keys.hold_off,
                    &mut keys.continual_interval,
                    &mut keys.rapid_interval,
                ];
                *timers[timer] = Some(Time(UNITS[timer] * number));
            }
        }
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
            return Some(Value::text(&self.name, MAX_DOMAIN_NAME));
        }
        let slot = slot(column)?;
        let number = self.settings[slot];
        Some(if ENUMERATIONS.contains(&column) {
            Value::Integer(number as i32)
        } else {
            Value::Unsigned(number)
        })
    }

    fn write_column(&mut self, column: u32, value: &Value) -> Result<(), Error> {
        match column {
            NAME => self.name = value.to_text(0..=MAX_DOMAIN_NAME)?,
            // A command is given to the group, and is no part of the row. noCmd(1) can't be written.
            COMMAND => _ = value.to_integer(2..=9)?,
            _ => {
                let slot = slot(column).ok_or(Error::NotWritable)?;
                let read =
                    if ENUMERATIONS.contains(&column) { Value::to_integer } else { Value::to_unsigned };
                let number = read(value, RANGES[slot].clone())?;
                if std::mem::replace(&mut self.settings[slot], number) != number {
                    self.change(column, number);
                }
            }
        }
        Ok(())
    }
}
