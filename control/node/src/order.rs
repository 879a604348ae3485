//! An operator's command, once its words have been understood.

use switchback_machines::linear;
use switchback_model::{GroupId, Model};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Order {
    Group(GroupId, linear::Command),
}

impl Order {
    /// Reads `switchback command NAME VERB [ARGUMENT]`.
    pub fn parse(model: &Model, name: &str, verb: &str, argument: Option<&str>) -> Result<Self, String> {
        let Some(group) = model.groups.iter().position(|group| group.name == name) else {
            return Err(format!("there is no group {name:?}; `switchback show groups` lists them"));
        };
        if let Some(argument) = argument {
            return Err(format!("a group's command takes nothing after the verb, so leave out {argument:?}"));
        }
        let command = verb.parse().map_err(|unknown: linear::UnknownCommand| unknown.to_string())?;
        Ok(Self::Group(GroupId(group as u32), command))
    }
}
