//! Seeded ladders under faults, one-way faults, restarts and commands. The network itself checks for
//! a loop at every change of a port.

use super::network::{Network, Plan};
use super::*;

/// `SWITCHBACK_LADDERS` asks for more.
const LADDERS: u64 = 2000;
/// Wait-to-block, and two repetitions for the messages that a guard timer hid.
const SETTLE: Duration = secs(17);

/// A ring of three to six nodes, and up to three sub-rings, each on a link of an earlier ring.
fn ladder(rng: &mut fastrand::Rng) -> Vec<Plan> {
    let mut names = 'a'..='z';
    let mut plans: Vec<Plan> = Vec::new();
    for _ in 0..rng.usize(1..=4) {
        let (path, virtual_channel): (String, _) = match rng.choice(&plans) {
            None => (names.by_ref().take(rng.usize(3..=6)).collect(), None),
            Some(parent) => {
                let at = rng.usize(1..parent.path.len());
                let inner: String = names.by_ref().take(rng.usize(1..=3)).collect();
                (format!("{}{inner}{}", &parent.path[at - 1..at], &parent.path[at..=at]), Some(rng.bool()))
            }
        };
        let at = rng.usize(1..path.len());
        let link = &path[at - 1..=at];
        let rpl = if rng.bool() { link.into() } else { link.chars().rev().collect() };
        let (neighbour, revertive, propagate) = (rng.bool(), rng.u8(..4) > 0, rng.bool());
        plans.push(Plan { path, rpl, neighbour, revertive, virtual_channel, propagate });
    }
    plans
}

fn disturb(net: &mut Network) {
    let (link, index) = (net.rng.usize(..net.links.len()), net.rng.usize(..net.instances.len()));
    let (node, port) = (net.instances[index].node, RingPort::BOTH[net.rng.usize(..2)]);
    let cut = (0..net.links.len()).find(|&link| net.links[link].carries != [true; 2]);
    match net.rng.u8(..12) {
        0 | 1 => net.set_link(link, [false; 2]),
        2 => net.set_link(link, [port == P0, port == P1]),
        3..=5 => net.set_link(cut.unwrap_or(link), [true; 2]),
        6 => net.power_off(node),
        7 => net.power_on(net.off.first().copied().unwrap_or(node)),
        8 => {
            net.kill(node);
            let dead_for = ms(net.rng.u64(50..8000));
            net.run(dead_for);
            net.power_on(node);
        }
        // A refusal is as good an outcome as any.
        9 => _ = net.command(index, Command::Force(port)),
        10 => _ = net.command(index, Command::Manual(port)),
        _ => _ = net.command(index, Command::Clear),
    }
    // Within a burst, a guard time, a repetition, or wait-to-restore.
    let longest = [2, 20, 700, 7000, 70_000][net.rng.usize(..5)];
    let pause = Duration::from_micros(net.rng.u64(..longest * 1000));
    net.run(pause);
}

/// A ring's sound links must join all that they can. A sub-ring has promised no more than to join
/// each node to one of its ends, so it keeps its RPL blocked even if the ring above has fallen apart.
fn assert_connected(net: &Network, plans: &[Plan], seed: u64) {
    for (ring, plan) in plans.iter().enumerate() {
        let links =
            (0..net.links.len()).filter(|&link| net.instances[net.links[link].ends[0].0].ring == ring);
        let whole = links.clone().all(|link| net.is_sound(link));
        let idle = links.filter(|&link| net.is_sound(link) && !net.is_open(link)).count();
        let machines = net.instances.iter().filter(|instance| instance.ring == ring).flat_map(|i| &i.machine);
        let states: Vec<State> = machines.map(|machine| machine.state).collect();
        // A node that a failure kept from hearing a forced switch end goes on ignoring that failure (row 47).
        let stranded = !whole && states.contains(&State::ForcedSwitch);
        // A virtual channel is part of its sub-ring, and needs the rings above to join the two ends.
        let above = |link: usize| net.instances[net.links[link].ends[0].0].ring < ring;
        let (islands, _) = net.islands(|link| above(link) && net.is_sound(link) && net.is_open(link));
        let island = |end: Option<u8>| end.map(|node| islands[usize::from(node - b'a')]);
        let ends_apart = island(plan.path.bytes().next()) != island(plan.path.bytes().next_back());
        let stranded = stranded || plan.virtual_channel == Some(true) && ends_apart;
        assert!(stranded || idle == usize::from(whole), "{idle} blocked, {states:?}, {plan:?}, seed {seed}");
    }
}

fn run(seed: u64) {
    let plans = ladder(&mut fastrand::Rng::with_seed(seed));
    let mut net = Network::new(&plans, seed);
    // Either while the rings start, or once they are idle.
    let head_start = if net.rng.bool() { secs(6) } else { ms(100) };
    net.run(head_start);
    for _ in 0..net.rng.usize(1..12) {
        disturb(&mut net);
    }

    // Forced switches may cut a ring into pieces, so the promise holds once they are cleared.
    for index in 0..net.instances.len() {
        if net.instances[index].machine.as_ref().is_some_and(Ring::is_forced) {
            net.command(index, Command::Clear).unwrap();
        }
    }
    net.run(secs(60) + SETTLE);
    assert_connected(&net, &plans, seed);

    for link in 0..net.links.len() {
        net.set_link(link, [true; 2]);
    }
    for node in net.off.clone() {
        net.power_on(node);
    }
    net.run(secs(60) + SETTLE);
    assert_connected(&net, &plans, seed);
    for index in 0..net.instances.len() {
        let Config { role, revertive, .. } = net.instances[index].config;
        if matches!(role, Role::Owner(_)) && !revertive {
            // The first may only end a manual switch of the owner's own.
            for _ in 0..2 {
                _ = net.command(index, Command::Clear);
            }
        }
    }
    net.run(SETTLE);
    let (islands, _) = net.islands(|link| net.is_open(link));
    assert!(net.instances.iter().all(|i| islands[i.node as usize - 97] == 0), "apart, seed {seed}");
    for status in net.instances.iter().flat_map(|instance| &instance.machine).map(|ring| ring.status(net.now))
    {
        let rests = matches!(status.state, State::Idle | State::ManualSwitch);
        assert!(rests && status.alarms.is_empty(), "{status:?}, seed {seed}");
    }
}

#[test]
fn no_ladder_ever_loops_and_every_ladder_ends_up_connected() {
    let count = std::env::var("SWITCHBACK_LADDERS").map_or(LADDERS, |count| count.parse().unwrap());
    for seed in 0..count {
        run(seed);
    }
}
