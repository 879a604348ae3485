//! A command to a protection group.

use switchback_api::InvalidRequest;
use switchback_machines::linear;
use switchback_model::{GroupId, Model};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Command {
    pub group: GroupId,
    pub action: linear::Command,
}

impl Command {
    pub fn resolve(model: &Model, name: &str, action: linear::Command) -> Result<Self, InvalidRequest> {
        let group = model.groups.iter().position(|group| group.name == name);
        let group = group.ok_or_else(|| InvalidRequest::NoGroupOrRing(name.into()))?;
        Ok(Self { group: GroupId(group as u32), action })
    }
}
