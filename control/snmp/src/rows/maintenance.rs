//! The rows of mplsOamIdMegTable and mplsOamIdMeTable (RFC 7697), and an ME's place in a domain.
//!
//! They describe an LSP's OAM, which its own entry sets up. A value that would describe something that the
//! node doesn't do is a wrong value.

use serde::{Deserialize, Serialize};
use switchback_machines::linear::Path;
use switchback_machines::oam::{CcmConfig, Config, Continuity};

use super::TunnelIndex;
use super::row::{Life, Row};
use crate::oids;
use crate::value::{Error, Value};

const MAX_NAME: usize = 48;
/// The sizes of mplsOamIdMegIdCc, IdIcc and IdUmc.
const CODE_SIZES: [usize; 3] = [2, 6, 7];
const LSP: u32 = 2;
const PER_NODE: u32 = 1;
const CO_ROUTED: u32 = 2;
const MEP: u32 = 1;
const DOWN: u32 = 2;

fn integer(number: u32) -> Value {
    Value::Integer(number as i32)
}

fn ccm(oam: &Config) -> Option<&CcmConfig> {
    match &oam.continuity {
        Continuity::Ccm(ccm) => Some(ccm),
        _ => None,
    }
}

/// The country, carrier and MEG codes of an ITU-T MEG ID. The older format has no country.
fn itu_codes(oam: &Config) -> Option<[String; 3]> {
    let text = ccm(oam)?.meg.to_string();
    let (country, rest) = match text.strip_prefix("cc-icc:") {
        Some(codes) => codes.split_at_checked(CODE_SIZES[0])?,
        None => ("", text.strip_prefix("icc:")?),
    };
    let (carrier, meg) = rest.split_once('/').or(rest.split_at_checked(CODE_SIZES[1])).unwrap_or((rest, ""));
    Some([country, carrier, meg].map(String::from))
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Meg {
    pub name: Option<String>,
    icc_based: bool,
    /// Country, carrier and MEG.
    codes: [String; 3],
    /// tunnel(1) or lsp(2), which are the same thing here.
    pointer_type: u32,
    pub life: Life,
}

impl Default for Meg {
    fn default() -> Self {
        Self {
            name: None,
            icc_based: false,
            codes: Default::default(),
            pointer_type: LSP,
            life: Life::default(),
        }
    }
}

impl Meg {
    pub(super) fn derived(lsp: &str, oam: &Config) -> Self {
        let codes = itu_codes(oam);
        let (icc_based, codes) = (codes.is_some(), codes.unwrap_or_default());
        Self { name: Some(lsp.into()), icc_based, codes, pointer_type: LSP, life: Life::DERIVED }
    }

    /// Whether the identifiers in this MEG and `me` are those that the LSP's OAM sends.
    pub(super) fn describes(&self, me: &Me, oam: Option<&Config>) -> bool {
        let agrees = |oam| {
            let ([country, carrier, meg], ccm) = (itu_codes(oam)?, ccm(oam)?);
            let same_meg = (country.is_empty() || country == self.codes[0])
                && carrier + &meg == self.codes[1..].concat();
            Some(same_meg && me.meps == [ccm.local_mep, ccm.peer_mep].map(u32::from))
        };
        !self.icc_based || oam.and_then(agrees) == Some(true)
    }
}

impl Row for Meg {
    const STATUS: u32 = 12;

    fn life(&self) -> Life {
        self.life
    }

    fn life_mut(&mut self) -> &mut Life {
        &mut self.life
    }

    fn is_ready(&self) -> bool {
        self.name.is_some() && !(self.icc_based && self.codes.iter().any(String::is_empty))
    }

    fn may_change_while_active(_: u32) -> bool {
        false
    }

    fn read_column(&self, column: u32) -> Option<Value> {
        Some(match column {
            2 => Value::text(self.name.as_ref()?, MAX_NAME),
            3 => integer(1 + u32::from(self.icc_based)),
            4..=6 => Value::text(&self.codes[column as usize - 4], CODE_SIZES[column as usize - 4]),
            7 => integer(self.pointer_type),
            8 => integer(PER_NODE),
            9 => integer(CO_ROUTED),
            _ => return None,
        })
    }

    fn write_column(&mut self, column: u32, value: &Value) -> Result<(), Error> {
        match column {
            2 => self.name = Some(value.to_text(0..=MAX_NAME)?),
            3 => self.icc_based = value.to_integer(1..=2)? == 2,
            4..=6 => {
                let code = value.to_text(0..=CODE_SIZES[column as usize - 4])?;
                if column == 4 && !matches!(code.as_bytes(), [] | [b'A'..=b'Z', b'A'..=b'Z']) {
                    return Err(Error::WrongValue);
                }
                self.codes[column as usize - 4] = code;
            }
            7 => self.pointer_type = value.to_integer(1..=LSP)?,
            8 => drop(value.to_integer(PER_NODE..=PER_NODE)?),
            9 => drop(value.to_integer(CO_ROUTED..=CO_ROUTED)?),
            _ => return Err(Error::NotWritable),
        }
        Ok(())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Me {
    pub name: Option<String>,
    interface: u32,
    /// Source and sink.
    meps: [u32; 2],
    pub tunnel: Option<TunnelIndex>,
    pub life: Life,
    /// Kept apart, because a running group says it and the node's own MEs have it too.
    #[serde(skip)]
    pub member: Member,
}

impl Me {
    pub(super) fn derived(lsp: &str, oam: &Config, tunnel: TunnelIndex) -> Self {
        let meps = ccm(oam).map_or([0; 2], |ccm| [ccm.local_mep, ccm.peer_mep].map(u32::from));
        Self { name: Some(lsp.into()), meps, tunnel: Some(tunnel), life: Life::DERIVED, ..Self::default() }
    }
}

impl Row for Me {
    const STATUS: u32 = 10;

    fn life(&self) -> Life {
        self.life
    }

    fn life_mut(&mut self) -> &mut Life {
        &mut self.life
    }

    fn is_ready(&self) -> bool {
        self.name.is_some() && self.tunnel.is_some()
    }

    fn may_change_while_active(_: u32) -> bool {
        false
    }

    fn read_column(&self, column: u32) -> Option<Value> {
        Some(match column {
            3 => Value::text(self.name.as_ref()?, MAX_NAME),
            4 => integer(self.interface),
            5 | 6 => Value::Unsigned(self.meps[column as usize - 5]),
            7 => integer(MEP),
            8 => integer(DOWN),
            9 => Value::Oid(oids::tunnel_pointer(&self.tunnel?)),
            _ => return None,
        })
    }

    fn write_column(&mut self, column: u32, value: &Value) -> Result<(), Error> {
        match (column, value) {
            (3, _) => self.name = Some(value.to_text(1..=MAX_NAME)?),
            (4, _) => self.interface = value.to_integer(0..=u32::MAX)?,
            (5 | 6, _) => self.meps[column as usize - 5] = value.to_unsigned(0..=u32::MAX)?,
            (7, _) => drop(value.to_integer(MEP..=MEP)?),
            (8, _) => drop(value.to_integer(DOWN..=DOWN)?),
            (9, Value::Oid(pointer)) => {
                self.tunnel = Some(oids::pointed_tunnel(pointer).ok_or(Error::WrongValue)?)
            }
            (9, _) => return Err(Error::WrongType),
            _ => return Err(Error::NotWritable),
        }
        Ok(())
    }
}

/// A row of mplsLpsMeConfigTable.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    /// Zero for none.
    pub domain: u32,
    /// Until it is written it is the working path, and clashes with no other.
    pub path: Option<Path>,
}

impl Member {
    pub fn read(self, column: u32) -> Value {
        if column == 1 {
            Value::Unsigned(self.domain)
        } else {
            integer(1 + self.path.unwrap_or_default() as u32)
        }
    }

    pub(super) fn write(&mut self, column: u32, value: &Value) -> Result<(), Error> {
        match column {
            1 => self.domain = value.to_unsigned(0..=u32::MAX)?,
            2 => self.path = Some(Path::BOTH[value.to_integer(1..=2)? as usize - 1]),
            _ => return Err(Error::NotWritable),
        }
        Ok(())
    }
}
