//! What a valid node file says that its author probably didn't mean.

use switchback_machines::oam::{Config, Continuity};

use crate::{Carrier, Group, InterfaceId, LspId, Model};

impl Model {
    /// One sentence for each kind of doubtful setting, about the first place that has it.
    pub fn cautions(&self) -> Vec<String> {
        let unwatched = |group: &Group| {
            let lsp = [group.working, group.protection].into_iter().find(|&lsp| !self.is_watched(lsp))?;
            Some(format!(
                "group {}: LSP {} has no continuity check, so a silent cut causes no switch; give it an `oam` table",
                group.name, self[lsp].name
            ))
        };
        let shared = |group: &Group| {
            let interface = self.interface_of(group.working)?;
            (self.interface_of(group.protection) == Some(interface)).then(|| {
                let (group, interface) = (&group.name, &self[interface].name);
                format!(
                    "group {group}: both LSPs leave by {interface}, so nothing protects against its failure"
                )
            })
        };
        [self.groups.iter().find_map(unwatched), self.groups.iter().find_map(shared)]
            .into_iter()
            .flatten()
            .collect()
    }

    /// Whether an LSP, or something that carries it, checks continuity.
    fn is_watched(&self, lsp: LspId) -> bool {
        let checks =
            |oam: &Option<Box<Config>>| oam.as_ref().is_some_and(|oam| oam.continuity != Continuity::Off);
        checks(&self[lsp].oam)
            || match self[lsp].over {
                Carrier::Lsp(outer) => self.is_watched(outer),
                Carrier::Port(port) => checks(&self[port].oam),
                _ => true,
            }
    }

    fn interface_of(&self, lsp: LspId) -> Option<InterfaceId> {
        match self[lsp].over {
            Carrier::Lsp(outer) => self.interface_of(outer),
            Carrier::Port(port) => Some(self[port].interface),
            _ => None,
        }
    }
}
