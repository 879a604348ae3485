//! Revising tables that frames are using, and what one daemon's tables leave for the next.

use switchback_core::bridge::{self, Bucket, Member, Membership, Port, Rules};
use switchback_core::control::Word;
use switchback_core::ethernet::{self, CUSTOMER_TAG};
use switchback_core::interface::{Ingress, Role, Vlan};
use switchback_core::mpls::{
    Binding, Bound, Context, Entry, Link, NUMBERS, Path, Route, Sequence, Service, WINDOW,
};
use switchback_core::{Buffer, Frame};

use super::*;
use crate::Interface;
use crate::manifest::Manifest;

const NOW: u64 = 1 << 40;

/// Private tables, and the handles of the draft that is in them.
struct Running {
    tables: Tables,
    draft: Draft,
}

impl Running {
    fn new(write: impl Fn(&mut Draft)) -> Self {
        let mut room = Draft::default();
        room.at(Id::<Word>::new(9));
        room.at(Id::<Entry>::new(9));
        room.at(Id::<Link>::new(9));
        room.at(Id::<Path>::new(9));
        room.at(Id::<Route>::new(9));
        room.at(Id::<Service>::new(9));
        room.at(Id::<Sequence>::new(2));
        room.at(Id::<Binding>::new(99));
        room.at(Id::<Bucket>::new(0));
        room.at(Port::slot(InterfaceId(3)));
        room.at(Member::slot(InterfaceId(3), 0));
        room.at(Vlan::slot(InterfaceId(3), 0));
        let mut running = Self { tables: Tables::private(room), draft: Draft::default() };
        running.reload(write);
        running
    }

    fn successor(&mut self, write: impl Fn(&mut Draft)) -> Draft {
        let mut draft = self.draft.successor();
        write(&mut draft);
        while self.tables.conflict_with(&mut draft) {
            draft = draft.retry();
            write(&mut draft);
        }
        draft
    }

    fn reload(&mut self, write: impl Fn(&mut Draft)) {
        let draft = self.successor(write);
        self.tables.revise(&draft);
        self.draft = draft.settled();
    }
}

/// A frame that calls `touched` whenever the core uses its bytes.
struct Watched<'a, F> {
    frame: Buffer<'a>,
    touched: F,
}

impl<F: FnMut()> Frame for Watched<'_, F> {
    fn size(&self) -> u32 {
        self.frame.size()
    }

    fn bytes<const N: usize>(&mut self, at: usize) -> Result<&mut [u8; N], Reason> {
        (self.touched)();
        self.frame.bytes(at)
    }

    fn grow(&mut self, by: i32) -> Result<(), Reason> {
        (self.touched)();
        self.frame.grow(by)
    }
}

/// What is sent for a frame from interface 1. As in a worker, its role is read a while before the frame is.
fn forward(tables: &Tables, bytes: &[u8], mut touched: impl FnMut()) -> Vec<(InterfaceId, Vec<u8>)> {
    let (engine, ingress) = (View::new(tables, Id::new(0), || NOW), &tables[Ingress::slot(2)]);
    let (mut scratch, mut sent) = (Vec::new(), Vec::new());
    let Some(role) = ingress.role() else { return sent };
    touched();
    let mut frame = Watched { frame: View::<fn() -> u64>::copy(bytes, &mut scratch), touched };
    let verdict = role.receive(&engine, ingress, &mut frame);
    engine
        .emit(verdict, frame.frame.contents(), &mut Vec::new(), |to, bytes| sent.push((to, bytes.to_vec())));
    sent
}

/// Reloads at each step of a frame's way in turn. It must go as before, or as after, or be dropped.
#[track_caller]
fn assert_never_misdelivered(before: impl Fn(&mut Draft), after: impl Fn(&mut Draft), bytes: &[u8]) {
    let mut steps = 0;
    let old = forward(&Running::new(&before).tables, bytes, || steps += 1);
    let new = forward(&Running::new(&after).tables, bytes, || {});
    assert!(!old.is_empty() && old != new);
    for step in 0..steps {
        let mut running = Running::new(&before);
        let (draft, mut count) = (running.successor(&after), 0..);
        let sent = forward(&running.tables, bytes, || {
            if count.next() == Some(step) {
                running.tables.revise(&draft);
            }
        });
        assert!(sent.is_empty() || sent == old || sent == new, "step {step}: {sent:02x?}");
    }
}

fn frame(ether_type: u16, word: u32) -> Vec<u8> {
    [&[0xff; 6][..], &[2; 6], &ether_type.to_be_bytes(), &word.to_be_bytes(), &[0; 50]].concat()
}

fn interface(draft: &mut Draft, id: u8, role: Role) -> &Ingress {
    let interface =
        Interface { name: id.to_string(), index: u32::from(id) + 1, address: [2; 6], mtu: 1500, queues: 1 };
    draft.interface(InterfaceId(id), &interface, role)
}

fn link(draft: &mut Draft, name: &str, id: u8, vlan: Option<u16>) -> Id<Link> {
    draft.own(Owner::named(&[name]));
    let (link, row) = draft.add::<Link>();
    row.interface.set(id);
    row.mtu.set(1500);
    row.tag.set(vlan.map_or(0, |vlan| ethernet::tag(CUSTOMER_TAG, 0, vlan)));
    link
}

/// Swaps label 16 from interface 1 to a VLAN of another, if there is an `exit`.
fn transit(exit: Option<(u8, u16)>) -> impl Fn(&mut Draft) {
    move |draft| {
        let from = link(draft, "in", 1, None);
        interface(draft, 1, Role::Network).link.set(from);
        if let Some((id, vlan)) = exit {
            let to = link(draft, "out", id, Some(vlan));
            draft.at(Id::<Binding>::new(16)).set(Bound::Swap { from, to, label: 17, counter: Id::NONE });
        }
    }
}

#[test]
fn a_frame_that_meets_a_link_being_moved_or_removed_is_not_misdelivered() {
    for after in [Some((2, 20)), None] {
        assert_never_misdelivered(
            transit(Some((3, 10))),
            transit(after),
            &frame(ethernet::MPLS, 16 << 12 | 0x140),
        );
    }
}

#[test]
fn a_link_that_gets_another_next_hop_keeps_its_row() {
    let mut running = Running::new(transit(Some((3, 10))));
    running.reload(|draft| {
        transit(Some((3, 10)))(draft);
        draft.at(Id::<Link>::new(2)).set_addresses([6; 6], [2; 6]);
    });
    let sent = forward(&running.tables, &frame(ethernet::MPLS, 16 << 12 | 0x140), || {});
    assert_eq!(sent[0].1[..6], [6; 6]);
    assert!(running.draft.links.handles.taken_rows().iter().all(|(_, index)| *index <= 2));
}

#[test]
fn a_reload_leaves_a_blocked_label_blocked_unless_it_removes_it() {
    let mut running = Running::new(transit(Some((3, 10))));
    let (label, entry) = (Id::<Binding>::new(16), Id::<Entry>::new(9));
    let blocked = Bound::Entry { entry, within: Context(1), from: Id::NONE };
    running.tables[entry].is_diversion.set(true);
    running.tables[label].set(blocked);
    for (exit, bound) in [(Some((3, 10)), blocked), (Some((2, 20)), blocked), (None, Bound::Nothing)] {
        running.reload(transit(exit));
        assert_eq!(running.tables[label].get(), bound);
    }
}

/// A whole-port service, whose label is its interface's number.
fn service(draft: &mut Draft, id: u8, link: Id<Link>) {
    draft.own(Owner::named(&["service", &id.to_string()]));
    let (path, row) = draft.add::<Path>();
    row.link.set(link);
    let (route, row) = draft.add::<Route>();
    row.paths[0].set(path);
    let (service, row) = draft.add::<Service>();
    row.label.set(id.into());
    row.route.set(route);
    row.longest.set(1518);
    interface(draft, id, Role::Customer).service.set(service);
}

#[test]
fn a_frame_that_meets_a_change_of_role_enters_no_other_service() {
    let write = |role| {
        move |draft: &mut Draft| {
            let link = link(draft, "out", 2, None);
            service(draft, 0, link);
            match role {
                Role::Customer => service(draft, 1, link),
                _ => interface(draft, 1, role).link.set(link),
            }
        }
    };
    assert_never_misdelivered(write(Role::Customer), write(Role::Network), &frame(0x0800, 0));
}

/// Interfaces 0 and 2 are in VLAN 10. Interfaces 1 and 2 are in VLAN 20, if `has_second`.
fn two_vlans(has_second: bool, ageing: u32) -> impl Fn(&mut Draft) {
    move |draft| {
        draft.own(Owner::named(&["gate"]));
        let (gate, word) = draft.add::<Word>();
        word.bits.set(bridge::Gate::TRAFFIC.into());
        for (id, vlan) in [(0, 10), (1, 20)].into_iter().take(1 + usize::from(has_second)) {
            interface(draft, id, Role::Bridge);
            let port = draft.at(Port::slot(InterfaceId(id)));
            port.set_rules(Rules::new(CUSTOMER_TAG, vlan, 0, 0));
            port.ageing.set(ageing);
            port.storms[0].spacing.set(1_000_000_000);
            for (own, other, tpid) in [(id, 2, 0), (2, id, CUSTOMER_TAG)] {
                let member = draft.at(Member::slot(InterfaceId(own), vlan));
                member.set_membership(Membership { gate, needs: bridge::Gate::TRAFFIC, tpid });
                member.others.set(1 << other);
                member.first_other.set(other);
                member.longest.set(1518);
            }
        }
    }
}

#[test]
fn a_frame_from_a_bridge_port_that_is_being_removed_joins_no_other_vlan() {
    assert_never_misdelivered(two_vlans(true, 300), two_vlans(false, 300), &frame(0x0800, 0));
}

#[test]
fn a_reload_changes_a_bridge_ports_settings_and_keeps_its_running_state() {
    let mut running = Running::new(two_vlans(true, 300));
    let (slot, broadcast) = (Port::slot(InterfaceId(1)), frame(0x0800, 0));
    running.tables[slot].clock.set(1000);
    running.tables[slot].unsettled_until.set(NOW);
    running.tables[slot].backlog.set(true);
    assert_eq!(forward(&running.tables, &broadcast, || {}).len(), 1);

    running.reload(two_vlans(true, 10));
    let port = &running.tables[slot];
    assert_eq!((port.ageing.get(), port.clock.get(), port.unsettled_until.get()), (10, 1000, NOW));
    assert!(port.backlog.get());
    assert_eq!(forward(&running.tables, &broadcast, || {}), [], "the storm limit has been used up");
}

fn hitless(draft: &mut Draft) {
    draft.own(Owner::named(&["service", "office"]));
    draft.add::<Sequence>().1.next.set(fastrand::u64(..));
}

#[test]
fn a_far_end_takes_the_numbers_of_every_cold_start_in_a_row() {
    let (folder, far_end) = (tempfile::tempdir().unwrap(), Running::new(hitless).tables);
    let (path, id) = (folder.path().join("numbers"), Id::<Sequence>::new(1));
    let (engine, mut random) = (View::new(&far_end, Id::new(0), || NOW), fastrand::Rng::with_seed(1));
    let mut in_flight = Vec::new();
    for life in 0..30 {
        let mut numbering = Numbering::open(path.clone());
        let running = Running::new(|draft| {
            hitless(draft);
            draft.at(id).next.set(0);
            numbering.resume(draft);
        });
        let send = |_| {
            let number = running.tables[id].next.fetch_add(1) as u32 % NUMBERS;
            assert_eq!(far_end[id].eliminate(&engine, number, 0, 60), Ok(()), "life {life}");
            number
        };
        let mut sent: Vec<_> = (0..1000).map(send).collect();
        for number in in_flight {
            assert_eq!(far_end[id].eliminate(&engine, number, 1, 60), Err(Reason::Duplicate), "life {life}");
        }
        sent.extend((0..random.u32(..WINDOW)).map(send));
        numbering.note(&running.tables, &running.draft, false);
        // It is killed before it notes these.
        sent.extend((0..random.u32(..WINDOW / 8)).map(send));
        in_flight = sent.split_off(sent.len() - 1000);
    }
}

#[test]
fn a_pinned_manifest_of_version_0_1_0_leads_to_a_services_row() {
    let shape = [0x87, 0x01, 2, 0, 0, 0, 0x80, 0x10, 0x80, 0x20];
    let sizes: Vec<u8> = (1..=18).collect();
    let dimensions = [1, 0x80, 0x01, 0x80, 0x02, 0];
    // The fourteenth table has one row, 5, under the key of the first that service "office" takes.
    let row = postcard::to_stdvec(&[(0x0a7b_f70d_e7d0_2fda_u64, 5u32)][..]).unwrap();
    let allotment = [&[18][..], &[0; 13], &row, &[0; 4], &[7, 0]].concat();
    let bytes = [&shape[..], &sizes, &dimensions, &allotment].concat();

    let (Manifest { shape, sizes, allotment, .. }, rest) = postcard::take_from_bytes(&bytes).unwrap();
    assert_eq!((shape.spare, sizes.words, sizes.sequences, sizes.stations, rest.len()), (4096, 5, 14, 17, 0));
    let mut draft = Draft::running(allotment).for_new_tables();
    hitless(&mut draft);
    assert_eq!((draft.sequences.handles.kept().collect::<Vec<_>>(), draft.seed()), (vec![5], 7));
}
