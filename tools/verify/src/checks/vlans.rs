//! The bridged services: each VLAN, as far as links carry it.

use std::collections::BTreeMap;

use switchback_model::Vlans;
use switchback_node::bpdu_vlan;

use crate::design::{Design, Interface};
use crate::finding::{Check, Findings, Severity};
use crate::service::{Attachment, Service};

/// A bridge port's membership of a VLAN.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct VlanMember {
    interface: Interface,
    /// The instance that blocks it.
    ring: Option<usize>,
    /// `None` if the VLAN is untagged there.
    tpid: Option<u16>,
}

fn members(design: &Design) -> BTreeMap<u16, Vec<VlanMember>> {
    let mut members = BTreeMap::<_, Vec<_>>::new();
    for (node, model) in design.nodes.iter().enumerate() {
        let bridge = &model.bridge;
        let plain = bridge.ports.iter().map(|port| (port, None, &port.vlans));
        let rings = bridge.rings.iter().enumerate().flat_map(|(index, ring)| {
            ring.ports.iter().map(move |&port| (&bridge.ports[port], Some(index), &ring.vlans))
        });
        for (port, ring, vlans) in plain.chain(rings) {
            for &vlan in &vlans.0 {
                let tpid = (port.untagged != Some(vlan)).then_some(port.tpid);
                members.entry(vlan).or_default().push(VlanMember {
                    interface: Interface { node, id: port.interface },
                    ring,
                    tpid,
                });
            }
        }
    }
    members
}

/// VLANs with the same member ports are forwarded alike, and so are tested as one service.
pub fn check(design: &Design, findings: &mut Findings) -> Vec<Service> {
    let mut alike = BTreeMap::<Vec<VlanMember>, Vlans>::new();
    for (vlan, members) in members(design) {
        alike.entry(members).or_default().0.insert(vlan);
    }
    let mut services: Vec<_> =
        alike.iter().flat_map(|(members, vlans)| split(design, members, vlans, findings)).collect();
    services.sort_by_key(|service| service.vlans.as_ref().and_then(|vlans| vlans.0.first().copied()));
    services
}

/// A service for each part of the network in which the VLANs have customers.
fn split(design: &Design, members: &[VlanMember], vlans: &Vlans, findings: &mut Findings) -> Vec<Service> {
    let Some(&vlan) = vlans.0.first() else { return Vec::new() };
    let carried = |member: &VlanMember| {
        let (link, far) = design.far(member.interface)?;
        members.iter().any(|other| other.interface == far && other.tpid == member.tpid).then_some(link)
    };
    let links: Vec<_> = members.iter().filter_map(carried).collect();
    let components = design.components(links.iter().copied());
    let mut parts = BTreeMap::<usize, Vec<Attachment>>::new();
    for member in
        members.iter().filter(|member| member.ring.is_none() && design.far(member.interface).is_none())
    {
        let attachment =
            Attachment { interface: member.interface, tag: member.tpid.map(|tpid| (tpid, vlan)) };
        parts.entry(components[member.interface.node]).or_default().push(attachment);
    }
    let ports: Vec<_> = parts.values().map(|part| design.spell(part[0].interface)).collect();
    if parts.len() > 1 {
        let remedy = "join their nodes by a ring or by bridge ports, with it in their `vlans`";
        let message = format!("no links carry VLAN {vlans} between {}; {remedy}", ports.join(" and "));
        findings.error(Check::Vlans, message);
    } else if parts.values().any(|part| part.len() == 1) {
        let remedy = "add it at another customer's port, or remove it";
        let message =
            format!("VLAN {vlans} has no customer but {}, so nothing was sent in it; {remedy}", ports[0]);
        findings.error(Check::Untested, message);
    }
    for part in parts.values() {
        check_bpdus(design, part, findings);
    }
    let service = |(component, attachments): (usize, Vec<Attachment>)| {
        Some(Service {
            name: format!("vlan-{vlans}").replace(' ', ""),
            vlans: Some(vlans.clone()),
            links: links
                .iter()
                .copied()
                .filter(|&link| components[design.links[link].ends[0].node] == component)
                .collect(),
            mtu: attachments.iter().map(|attachment| design.mtu(attachment.interface)).min()?,
            attachments,
        })
    };
    parts.into_iter().filter(|(_, attachments)| attachments.len() > 1).filter_map(service).collect()
}

/// Trunks that share a VLAN hear each other's untagged BPDUs only if those cross in one VLAN.
fn check_bpdus(design: &Design, customers: &[Attachment], findings: &mut Findings) {
    // One trunk stands for all that are alike.
    let mut trunks = BTreeMap::new();
    for &Attachment { interface, .. } in customers {
        let port =
            design.nodes[interface.node].bridge.ports.iter().find(|port| port.interface == interface.id);
        let trunk = port.filter(|port| port.vlans.0.iter().any(|&vlan| port.untagged != Some(vlan)));
        if let Some(vlan) = trunk.and_then(bpdu_vlan) {
            trunks.entry(vlan).or_insert_with(|| design.spell(interface));
        }
    }
    let Some((first_vlan, first)) = trunks.pop_first() else { return };
    for (vlan, other) in trunks {
        let message = format!(
            "{first} and {other} share a VLAN, but their untagged BPDUs cross in VLANs {first_vlan} and {vlan}, so \
             one switch cabled to both would loop; give both the same `bpdu_vlan`"
        );
        findings.add(Severity::Warning, Check::Vlans, message);
    }
}
