//! The alarms of the node as a whole.

use std::collections::BTreeMap;
use std::sync::Mutex;

use super::{ManagedNode, lock};
use crate::snapshot::{Alarm, AlarmName, EventKind};

#[derive(Default)]
pub struct Alarms(Mutex<BTreeMap<AlarmName, String>>);

impl Alarms {
    /// Raises an alarm with this text, or clears it. A change is an event of the node called `subject`.
    pub fn set(&self, node: &dyn ManagedNode, subject: &str, name: AlarmName, text: Option<String>) {
        let mut raised = lock(&self.0);
        let text = text.map(|text| text.replace(char::is_control, " "));
        if raised.get(&name) == text.as_ref() {
            return;
        }
        let event = match text {
            Some(text) => format!("alarm {name} raised: {}", raised.entry(name).insert_entry(text).get()),
            None => {
                raised.remove(&name);
                format!("alarm {name} cleared")
            }
        };
        node.record(EventKind::Node, subject, event);
    }

    pub fn list(&self) -> Vec<Alarm> {
        lock(&self.0).iter().map(|(name, text)| Alarm { name: *name, text: text.clone() }).collect()
    }
}
