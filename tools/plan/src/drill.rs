//! Chooses the failures that a drill tries on MPLS-TP services.

use crate::network::Network;
use crate::{Cut, Failure, Service};

/// The `candidates`, then every way to break a working path, then one cut of each protection path, which should cost nothing.
/// A failure that some service has no way around is left out.
pub(crate) fn failures(
    network: &Network,
    services: &[Service],
    mut candidates: Vec<Failure>,
) -> Vec<Failure> {
    let link = |a: &String, b: &String, cut| Failure::Link { a: a.clone(), b: b.clone(), cut };
    for Service { working, protection, .. } in
        services.iter().filter(|service| !service.protection.is_empty())
    {
        for (hop, [a, b]) in working.array_windows().enumerate() {
            // One-way cuts alternate, so that each end is the one to notice.
            let one_way = if hop % 2 == 0 { link(a, b, Cut::OneWay) } else { link(b, a, Cut::OneWay) };
            candidates.extend([link(a, b, Cut::Carrier), link(a, b, Cut::Silent), one_way]);
        }
        candidates.extend(working.iter().cloned().map(Failure::Node));
        let mut spare = protection.array_windows().map(|[a, b]| link(a, b, Cut::Carrier));
        candidates.extend(spare.find(|failure| !breaks(failure, working)));
    }

    let in_lab = |name: &String| network.nodes.iter().any(|node| node.name == *name && !node.external);
    let mut failures = Vec::new();
    for failure in candidates {
        let possible = match &failure {
            Failure::Link { a, b, .. } => in_lab(a) || in_lab(b),
            Failure::Node(name) | Failure::SilentNode(name) => in_lab(name),
        };
        let survives = |Service { working, protection, .. }: &Service| {
            !breaks(&failure, working) || !(protection.is_empty() || breaks(&failure, protection))
        };
        if possible
            && !failures.contains(&failure)
            && !failures.contains(&mirrored(&failure))
            && services.iter().all(survives)
        {
            failures.push(failure);
        }
    }
    failures
}

/// The same failure, named from the other end of its link.
fn mirrored(failure: &Failure) -> Failure {
    match failure.clone() {
        Failure::Link { a, b, cut } if cut != Cut::OneWay => Failure::Link { a: b, b: a, cut },
        other => other,
    }
}

fn breaks(failure: &Failure, route: &[String]) -> bool {
    match failure {
        Failure::Link { a, b, .. } => {
            route.array_windows().any(|[x, y]| (x, y) == (a, b) || (x, y) == (b, a))
        }
        Failure::Node(name) | Failure::SilentNode(name) => route.contains(name),
    }
}
