//! What is plain from the files alone: settings that two nodes must agree on, and paths that share a risk.

mod ethernet_rings;
mod groups;
mod labels;
mod links;
mod peers;
mod pseudowires;
mod shared_rings;
mod vlans;

use crate::design::Design;
use crate::finding::Findings;
use crate::service::Service;

/// Makes every check, and gives the services that the files describe.
pub(crate) fn run(design: &Design, findings: &mut Findings) -> Vec<Service> {
    links::check(design, findings);
    shared_rings::check(design, findings);
    ethernet_rings::check(design, findings);
    let mut tracer = labels::Tracer::new(design, findings);
    groups::check(&mut tracer);
    let mut services = pseudowires::check(&mut tracer);
    services.extend(vlans::check(design, findings));
    services
}
