//! The addresses that the bridge has learned.

use switchback_api::snapshot::Address;
use switchback_core::Id;
use switchback_core::bridge::{FdbBucket, Port};
use switchback_wire::Mac;

use super::State;
use super::lists::Named;

impl State {
    /// Reads the table that the fast path learns into, so no machine waits for it. `named` may pick a port, a
    /// VLAN or an address.
    pub(super) fn addresses(&self, named: Named) -> Vec<Address> {
        let Some(first) = self.layout.bridge.ports.first() else { return Vec::new() };
        let port = &self.tables[Port::slot(first.interface)];
        let stations = (0..=port.last_bucket.get())
            .flat_map(|bucket| &self.tables[Id::<FdbBucket>::new(bucket)].entries);
        let mut addresses: Vec<_> = stations
            .filter(|station| station.vlan() != 0)
            .filter_map(|station| {
                let (interface, _) = station.egress(&*self.tables, port)?;
                Some(Address {
                    vlan: station.vlan(),
                    address: Mac(station.address()),
                    port: self.interface_name(interface).into(),
                    age: station.age(port),
                })
            })
            .filter(|found| {
                named(&found.port) || named(&found.vlan.to_string()) || named(&found.address.to_string())
            })
            .collect();
        addresses.sort_unstable();
        addresses
    }
}
