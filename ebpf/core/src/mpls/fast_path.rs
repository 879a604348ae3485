//! Straight-line code for the frames that make up most of a network's traffic.
//!
//! Each function either does all that [`Role::receive`](crate::interface::Role::receive) would, counters
//! included, or touches nothing and leaves the frame to it. Ports are untagged here, so every offset is a constant.

use super::elimination::Arrival;
use super::pseudowire::CONTROL_WORD;
use super::switch::{ilm_lookup, is_for_us};
use super::{Action, Binding, Context, IlmEntry, Link, Lse, Service};
use crate::counter::Counter;
use crate::ethernet::{self, ADDRESSES, HEADER};
use crate::interface::{Ingress, InterfaceId};
use crate::{Engine, Field, Frame, Id, Verdict};

const SECOND_LABEL: usize = HEADER + Lse::SIZE;
/// Where a pseudowire's control word is, in one LSP.
const PAYLOAD: usize = SECOND_LABEL + Lse::SIZE;
const OVERHEAD: usize = PAYLOAD + CONTROL_WORD;

/// The fast path for a network port's frame: a label swap, a ring's wrap, or the end of an LSP and its pseudowire.
#[inline(always)]
pub fn switch<T>(
    engine: &impl Engine,
    ingress: &Ingress,
    frame: &mut impl Frame,
    act: impl Fn(Verdict) -> T,
) -> Option<T> {
    let head: &mut [u8; SECOND_LABEL] = frame.bytes(0).ok()?;
    if u16::load(&head[ADDRESSES..]) != ethernet::MPLS.to_be()
        || !is_for_us(ingress, ethernet::address_in(head))
    {
        return None;
    }
    let top = Lse(u32::from_be(u32::load(&head[HEADER..])));
    match ilm_lookup(engine, top) {
        Binding::Swap { from, to, label, counter } if from == ingress.link() => {
            let exit = swap_label(engine, ingress, frame, (top, label), (to, counter))?;
            Some(act(Verdict::Send(exit)))
        }
        Binding::Entry { entry, within, .. } if within == Context::of(ingress.link()) => {
            let (entry, open) = engine.row(entry).ok()?.resolve(engine).ok()?;
            match entry.action() {
                Action::Swap { label, route } if open => {
                    let to = engine.row(route).ok()?.only_path(engine, 0)?.link.get();
                    let exit = swap_label(engine, ingress, frame, (top, label), (to, entry.counter.get()))?;
                    Some(act(Verdict::Send(exit)))
                }
                Action::Pop { into, .. } if !top.is_bottom() => {
                    deliver(engine, ingress, frame, (entry, open), into, act)
                }
                _ => None,
            }
        }
        _ => None,
    }
}

/// The label swap between untagged links: rewrites the addresses and the top label in place.
#[inline(always)]
fn swap_label(
    engine: &impl Engine,
    ingress: &Ingress,
    frame: &mut impl Frame,
    (top, label): (Lse, u32),
    (to, counter): (Id<Link>, Id<Counter>),
) -> Option<InterfaceId> {
    let (link, size) = (engine.row(to).ok()?, frame.size());
    if top.ttl() <= 1 || !link.takes_untagged(size) {
        return None;
    }
    let head: &mut [u8; SECOND_LABEL] = frame.bytes(0).ok()?;
    link.write_addresses(head);
    top.swapped(label).0.to_be().store(&mut head[HEADER..]);
    let exit = link.interface();
    engine.stats().received(ingress.interface()).count(size);
    engine.stats().sent(exit).count(size);
    engine.count(counter, size);
    Some(exit)
}

/// Ends an LSP, whose gate may be `open`, and the pseudowire in it.
#[inline(always)]
fn deliver<T>(
    engine: &impl Engine,
    ingress: &Ingress,
    frame: &mut impl Frame,
    (lsp, open): (&IlmEntry, bool),
    context: Context,
    act: impl Fn(Verdict) -> T,
) -> Option<T> {
    let rest: &mut [u8; Lse::SIZE + CONTROL_WORD + HEADER] = frame.bytes(SECOND_LABEL).ok()?;
    let (inner, starts_data) = (Lse(u32::from_be(u32::load(rest))), rest[Lse::SIZE] >> 4 == 0);
    if !inner.is_bottom() || inner.label() == Lse::GAL {
        return None;
    }
    let (size, leg, stats) = (frame.size(), lsp.trusted_leg(engine, open), engine.stats());
    if !open && leg.is_none() {
        let reason = lsp.admit(engine, false, size).err()?;
        stats.received(ingress.interface()).count(size);
        return Some(act(stats.count_verdict(Err(reason), size)));
    }
    let Binding::Entry { entry, within, .. } = ilm_lookup(engine, inner) else { return None };
    let entry = engine.row(entry).ok()?;
    let Action::Deliver(service) = entry.action() else { return None };
    let service = engine.row(service).ok()?;
    if !starts_data || within != context || !service.control_word.get() {
        return None;
    }
    if let Some(leg) = leg
        && !service.sequence.get().is_none()
    {
        if engine.row(service.sequence.get()).ok()?.is_starting() {
            return None;
        }
        stats.received(ingress.interface()).count(size);
        engine.count(lsp.counter.get(), size);
        let arrival = Arrival { entry, service, leg, selected: open, at: PAYLOAD };
        return Some(act(stats.count_verdict(arrival.deliver::<true>(engine, frame), frame.size())));
    }
    if !open || !entry.is_open(engine).ok()? {
        return None;
    }
    stats.received(ingress.interface()).count(size);
    let counters = [lsp.counter.get(), entry.counter.get()];
    engine.count(counters[0], size);
    engine.count(counters[1], size - PAYLOAD as u32);
    let delivered = size - OVERHEAD as u32;
    if !service.takes_as_it_is(delivered) {
        return Some(act(stats.count_verdict(service.deliver_from(frame, OVERHEAD), frame.size())));
    }
    let exit = InterfaceId(service.interface.get());
    if let Err(reason) = frame.grow(-(OVERHEAD as i32)) {
        return Some(act(stats.count_verdict(Err(reason), size)));
    }
    stats.sent(exit).count(delivered);
    Some(act(Verdict::Send(exit)))
}

/// A customer's frame that enters a pseudowire as it is, with a control word, and takes one LSP.
#[inline(always)]
pub fn encapsulate(engine: &impl Engine, ingress: &Ingress, frame: &mut impl Frame) -> Option<Verdict> {
    let (service, claimed) = Service::of(engine, ingress, frame).ok()?;
    let size = frame.size();
    let is_plain = service.policer.get().is_none() && service.sequence.get().is_none();
    if !is_plain || !service.control_word.get() || service.tagged.get() != claimed {
        return None;
    }
    let route = engine.row(service.route.get()).ok()?;
    let path = route.only_path(engine, 1)?;
    let link = engine.row(path.link.get()).ok()?;
    if !link.takes_untagged(size + OVERHEAD as u32) {
        return None;
    }

    engine.stats().received(ingress.interface()).count(size);
    let head = frame.grow(OVERHEAD as i32).and_then(|()| frame.bytes::<OVERHEAD>(0));
    let head = match head {
        Ok(head) => head,
        Err(reason) => return Some(engine.stats().count_verdict(Err(reason), 0)),
    };
    let inner = Lse(service.label.get());
    let (outer, counter) = path.label(0, inner);
    link.write_addresses(head);
    ethernet::MPLS.to_be().store(&mut head[ADDRESSES..]);
    outer.0.to_be().store(&mut head[HEADER..]);
    inner.0.to_be().store(&mut head[SECOND_LABEL..]);
    // The control word.
    0u32.store(&mut head[PAYLOAD..]);
    let exit = link.interface();
    engine.stats().sent(exit).count(size + OVERHEAD as u32);
    engine.count(service.counter.get(), size);
    engine.count(counter, size + OVERHEAD as u32);
    Some(Verdict::Send(exit))
}
