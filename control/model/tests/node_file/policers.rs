//! A service's `policer`.

use switchback_model::{Policer, Rate};

use crate::errors::assert_refused;
use crate::{edited, model};

fn with(keys: &str) -> String {
    edited("in_label = 1003", &format!("in_label = 1003\npolicer = {{ {keys} }}"))
}

#[test]
fn what_is_left_out_follows_from_the_rates() {
    for (keys, (cir, cbs), (pir, pbs)) in [
        ("cir = '1M'", (1, 20_000), (1, 20_000)),
        ("cir = '100M', cbs = 4000", (100, 4_000), (100, 4_000)),
        ("cir = '100M', pir = '1G'", (100, 125_000), (1_000, 1_250_000)),
        ("cir = '1M', pir = '2M', cbs = 90000", (1, 90_000), (2, 90_000)),
    ] {
        let [cir, pir] = [cir, pir].map(|megabits| Rate(megabits * 1_000_000));
        let expected = Policer { cir, cbs, pir, pbs, yellow_class: 0 };
        assert_eq!(model(&with(keys)).services[0].policer, Some(expected), "{keys}");
    }
}

#[test]
fn mistakes_are_refused_with_a_remedy() {
    for (keys, key, says) in [
        ("pir = '1M'", "cir", "missing"),
        ("cir = '100'", "cir", "is not a rate"),
        ("cir = 100", "cir", "100Mbit/s"),
        ("cir = '1kbit/s'", "cir", "use 8kbit/s to 400Gbit/s"),
        ("cir = '2M', pir = '1M'", "pir", "use 2Mbit/s or more"),
        ("cir = '2M', cbs = 0", "cbs", "use 64 to"),
        ("cir = '2M', yellow_class = 8", "yellow_class", "use 0 to 7"),
    ] {
        assert_refused(&with(keys), "policer", &format!("service.policer.{key}"), says);
    }
}
