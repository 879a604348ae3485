//! The errors of RFC 8040 section 7.

use axum::http::StatusCode;
use serde_json::{Value, json};

/// How many errors one reply lists.
pub const MAX_ERRORS: usize = 20;
/// A message may quote a request, and so is cut to this many characters.
const MAX_MESSAGE: usize = 800;

/// A reply's status, and its `error` list.
#[derive(Debug)]
pub struct Error {
    pub status: StatusCode,
    errors: Vec<Value>,
}

/// What an error can concern.
pub trait ErrorPath {
    /// The `error-path`, if it can be written as an instance-identifier.
    fn error_path(&self) -> Option<String>;
}

macro_rules! kinds {
    ($($name:ident: $status:ident, $layer:literal, $tag:literal;)*) => {$(
        pub fn $name(message: impl AsRef<str>) -> Self {
            Self::new(StatusCode::$status, $layer, $tag, message.as_ref())
        }
    )*};
}

impl Error {
    kinds! {
        malformed: BAD_REQUEST, "rpc", "malformed-message";
        bad_request: BAD_REQUEST, "protocol", "invalid-value";
        invalid: BAD_REQUEST, "application", "invalid-value";
        unknown_element: BAD_REQUEST, "application", "unknown-element";
        missing_element: BAD_REQUEST, "application", "missing-element";
        bad_element: BAD_REQUEST, "application", "bad-element";
        unauthorized: UNAUTHORIZED, "protocol", "access-denied";
        forbidden: FORBIDDEN, "protocol", "access-denied";
        not_found: NOT_FOUND, "protocol", "invalid-value";
        not_allowed: METHOD_NOT_ALLOWED, "protocol", "operation-not-supported";
        not_acceptable: NOT_ACCEPTABLE, "protocol", "invalid-value";
        timed_out: REQUEST_TIMEOUT, "transport", "operation-failed";
        denied: CONFLICT, "application", "resource-denied";
        data_missing: CONFLICT, "application", "data-missing";
        stale: PRECONDITION_FAILED, "protocol", "operation-failed";
        too_big: PAYLOAD_TOO_LARGE, "transport", "too-big";
        unsupported_type: UNSUPPORTED_MEDIA_TYPE, "protocol", "invalid-value";
        failed: INTERNAL_SERVER_ERROR, "application", "operation-failed";
    }

    fn new(status: StatusCode, layer: &str, tag: &str, message: &str) -> Self {
        let message: String = message.chars().take(MAX_MESSAGE).collect();
        Self {
            status,
            errors: vec![json!({"error-type": layer, "error-tag": tag, "error-message": message})],
        }
    }

    /// Names the node that the error concerns.
    pub fn at(self, path: &impl ErrorPath) -> Self {
        match path.error_path() {
            Some(identifier) => self.with("error-path", &identifier),
            None => self,
        }
    }

    /// Adds one of the tags of RFC 7950 section 15.
    pub fn tagged(self, tag: &str) -> Self {
        self.with("error-app-tag", tag)
    }

    fn with(mut self, member: &str, value: &str) -> Self {
        self.errors[0][member] = value.into();
        self
    }

    /// All of `errors` as one, with the status of the first.
    pub fn join(errors: impl IntoIterator<Item = Self>) -> Option<Self> {
        errors.into_iter().take(MAX_ERRORS).reduce(|mut all, next| {
            all.errors.extend(next.errors);
            all
        })
    }

    pub fn body(&self) -> Value {
        json!({"ietf-restconf:errors": {"error": self.errors}})
    }
}
