//! What a valid node file says that its author probably didn't mean.

use crate::{Group, InterfaceId, LspId, Model, ServerLayer};

impl Model {
    /// One sentence for each kind of doubtful setting, about the first place that has it.
    pub fn warnings(&self) -> Vec<String> {
        let shared = |group: &Group| {
            let interface = self.interface_of(group.working)?;
            (self.interface_of(group.protection) == Some(interface)).then(|| {
                let (group, interface) = (&group.name, &self[interface].name);
                format!(
                    "group {group}: both LSPs leave by {interface}, so nothing protects against its failure"
                )
            })
        };
        self.groups.iter().find_map(shared).into_iter().collect()
    }

    fn interface_of(&self, lsp: LspId) -> Option<InterfaceId> {
        match self[lsp].over {
            ServerLayer::Lsp(outer) => self.interface_of(outer),
            ServerLayer::Port(port) => Some(self[port].interface),
            _ => None,
        }
    }
}
