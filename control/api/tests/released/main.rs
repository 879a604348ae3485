//! The snapshot's JSON is that of release 0.1.0, so each release's client reads the other's daemon.
//!
//! The files beside this one are the release's replies on the control socket, from nodes that were waiting to restore,
//! with the long lists cut short. Don't make them again.

use std::time::Duration;

use serde_json::{Value, json};
use switchback_api::snapshot::Seconds;
use switchback_api::socket::Reply;

const REPLIES: [&str; 3] = [include_str!("linear.json"), include_str!("erps.json"), include_str!("rps.json")];

/// Checks that `new` has every value of `old`, with each duration as `expect_duration` writes it.
fn assert_keeps(place: &str, old: &Value, new: &Value, expect_duration: fn(Duration) -> Value) {
    match (old, serde_json::from_value(old.clone())) {
        (Value::Object(_), Ok(duration)) => assert_eq!(*new, expect_duration(duration), "{place}"),
        (Value::Object(fields), _) => {
            for (key, value) in fields {
                let place = format!("{place}/{key}");
                assert_keeps(&place, value, new.get(key).expect(&place), expect_duration);
            }
        }
        (Value::Array(items), _) => {
            assert_eq!(new.as_array().map(Vec::len), Some(items.len()), "{place}");
            for (index, item) in items.iter().enumerate() {
                assert_keeps(&format!("{place}/{index}"), item, &new[index], expect_duration);
            }
        }
        _ => assert_eq!(new, old, "{place}"),
    }
}

#[test]
fn the_socket_carries_every_field_of_the_release() {
    for text in REPLIES {
        let reply: Reply = serde_json::from_str(text).unwrap();
        assert_keeps("", &serde_json::from_str(text).unwrap(), &json!(reply), |duration| json!(duration));
    }
}

#[test]
fn commands_print_every_duration_as_seconds() {
    for text in REPLIES {
        let printed = json!(serde_json::from_str::<Reply<Seconds>>(text).unwrap());
        let seconds = |duration: Duration| json!(duration.as_nanos() as f64 / 1e9);
        assert_keeps("", &serde_json::from_str(text).unwrap(), &printed, seconds);
    }
}
