//! What a click on the page asks for.

use serde::Deserialize;

/// The body of `POST /action`.
#[derive(Deserialize)]
#[cfg_attr(test, derive(ts_rs::TS))]
#[serde(tag = "do", rename_all = "kebab-case", deny_unknown_fields)]
pub enum Action {
    Cut {
        a: String,
        b: String,
    },
    CutSilently {
        a: String,
        b: String,
    },
    /// From `a` to `b`.
    CutOneWay {
        a: String,
        b: String,
    },
    Heal {
        a: String,
        b: String,
    },
    Fail {
        node: String,
    },
    Restore {
        node: String,
    },
    Command {
        node: String,
        name: String,
        verb: String,
        argument: Option<String>,
    },
}
