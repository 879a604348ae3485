//! Spreading a queue's labelled data over CPUs, for NICs that hash all MPLS to one queue.

use crate::interface::Ingress;
use crate::{Engine, Frame, mpls};

/// The most CPUs that frames are spread over.
pub const MAX_WAYS: usize = 16;

/// Which of `ways` a frame takes, or `None` for OAM and for what isn't ours.
///
/// The bottom label decides. It names a service on whichever path the service comes, so a service keeps its order.
#[inline(always)]
pub fn way(engine: &impl Engine, ingress: &Ingress, frame: &mut impl Frame, ways: u32) -> Option<u32> {
    Some(way_of(mpls::data_label(engine, ingress, frame).ok()??, ways))
}

/// Multiplying by the golden ratio deals out labels evenly, though operators number them in steps.
#[inline(always)]
const fn way_of(label: u32, ways: u32) -> u32 {
    ((label.wrapping_mul(0x9e37_79b9) as u64 * ways as u64) >> 32) as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_in_common_steps_are_dealt_evenly() {
        for ways in 2..=MAX_WAYS as u32 {
            for step in [1, 2, 4, 10, 16, 100, 256, 1000] {
                let mut dealt = [0; MAX_WAYS];
                (0..1000).for_each(|number| dealt[way_of(16 + number * step, ways) as usize] += ways);
                let even = dealt[..ways as usize].iter().all(|share| (800..1200).contains(share));
                assert!(even, "steps of {step} over {ways}: {dealt:?}");
            }
        }
    }
}
