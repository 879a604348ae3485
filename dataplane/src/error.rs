//! Why the dataplane couldn't start.

use std::fmt::Write;

/// What failed, where, and if it is known what to do about it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(pub(crate) String);

/// Adds what was being done to an error, with its whole chain of causes.
pub(crate) trait Context<T> {
    fn doing(self, what: impl std::fmt::Display) -> Result<T, Error>;
}

impl<T, E: std::error::Error + 'static> Context<T> for Result<T, E> {
    fn doing(self, what: impl std::fmt::Display) -> Result<T, Error> {
        self.map_err(|error| {
            let mut text = format!("can't {what}");
            for cause in causes(&error).map(ToString::to_string) {
                // Some errors quote their own cause.
                if !text.ends_with(&cause) {
                    let _ = write!(text, ": {cause}");
                }
            }
            if os_error(&error) == Some(libc::EPERM) {
                text +=
                    "; this needs root, or CAP_BPF, CAP_PERFMON, CAP_NET_ADMIN, CAP_NET_RAW and CAP_IPC_LOCK";
            }
            Error(text)
        })
    }
}

fn causes<'a>(
    error: &'a (dyn std::error::Error + 'static),
) -> impl Iterator<Item = &'a (dyn std::error::Error + 'static)> {
    std::iter::successors(Some(error), |error| error.source())
}

/// The `errno` at the root of an error.
pub(crate) fn os_error(error: &(dyn std::error::Error + 'static)) -> Option<i32> {
    causes(error).find_map(|cause| match cause.downcast_ref::<std::io::Error>() {
        Some(error) => error.raw_os_error(),
        None => cause.downcast_ref::<nix::Error>().map(|errno| *errno as i32),
    })
}
