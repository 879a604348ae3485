//! Actions are the words of `switchback command`.

use serde_json::Value;

use super::keys::text;
use crate::schema::standard::{LINEAR, LINEAR_COMMANDS, RING_COMMANDS, SHARED_RINGS};
use crate::tree::Path;

const LSPS: &str = "switchback:lsps";
const PORTS: &str = "switchback:ports";
const SERVICES: &str = "switchback:services";

pub struct Command {
    pub name: String,
    pub verb: String,
    pub argument: Option<String>,
}

impl Command {
    /// From the action at `path`, and its checked input.
    pub fn new(path: &Path, input: &Value) -> Self {
        let name = path.parent().key_leaves().first().and_then(|(_, name)| text(name)).unwrap_or_default();
        let verb = |commands: &[(&str, &str)]| {
            commands.iter().find(|(name, _)| input["command-type"] == *name).map(|(_, verb)| verb.to_string())
        };
        let accept_peer =
            |kind| Self { name: format!("{kind}:{name}"), verb: "accept-peer".into(), argument: None };
        let (verb, argument) = match path.members().next() {
            Some(LINEAR) => (verb(&LINEAR_COMMANDS), None),
            Some(SHARED_RINGS) => {
                let usual = (input["command-type"] != "clear").then(|| "clockwise".into());
                (verb(&RING_COMMANDS), text(&input["switchback-protection:side"]).or(usual))
            }
            Some(LSPS) => return accept_peer("lsp"),
            Some(PORTS) => return accept_peer("port"),
            Some(SERVICES) => return accept_peer("service"),
            _ => (text(&input["command"]), text(&input["port"])),
        };
        Self { name, verb: verb.unwrap_or_default(), argument }
    }
}
