//! Software RSS: spreading a queue's labelled data over CPUs, for NICs that hash all MPLS to one queue.

use crate::interface::Ingress;
use crate::{Engine, Frame, mpls};

/// The most CPUs that frames are spread over.
pub const MAX_RSS_BUCKETS: usize = 16;

/// The RSS bucket of a frame, or `None` for OAM and for what isn't ours.
///
/// The bottom label decides. It names a service on whichever path the service comes, so a service keeps its order.
#[inline(always)]
pub fn bucket(
    engine: &impl Engine,
    ingress: &Ingress,
    frame: &mut impl Frame,
    rss_buckets: u32,
) -> Option<u32> {
    Some(bucket_of(mpls::data_label(engine, ingress, frame).ok()??, rss_buckets))
}

/// Fibonacci hashing spreads labels evenly, even when operators number them in steps.
#[inline(always)]
const fn bucket_of(label: u32, rss_buckets: u32) -> u32 {
    ((label.wrapping_mul(0x9e37_79b9) as u64 * rss_buckets as u64) >> 32) as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_in_common_steps_are_spread_evenly() {
        for rss_buckets in 2..=MAX_RSS_BUCKETS as u32 {
            for step in [1, 2, 4, 10, 16, 100, 256, 1000] {
                let mut counts = [0; MAX_RSS_BUCKETS];
                for number in 0..1000 {
                    counts[bucket_of(16 + number * step, rss_buckets) as usize] += rss_buckets;
                }
                let even = counts[..rss_buckets as usize].iter().all(|share| (800..1200).contains(share));
                assert!(even, "steps of {step} over {rss_buckets}: {counts:?}");
            }
        }
    }
}
