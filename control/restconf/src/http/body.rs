//! Reads a request's body, within the limits on its size and time.

use std::sync::Arc;

use axum::body::{Body, HttpBody};
use axum::http::Method;
use http_body_util::BodyExt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout_at};

use super::access::Caller;
use crate::error::Error;
use crate::limits::{BODY_TIMEOUT, MAX_BODY, MAX_PUT_BODY};

/// A body over [`MAX_BODY`] waits for the one permit of `large_bodies`, which is to be held until the request is
/// done. So many connections take no more memory than one.
pub async fn read(
    mut body: Body,
    method: &Method,
    caller: &Caller,
    large_bodies: &Arc<Semaphore>,
) -> Result<(Vec<u8>, Option<OwnedSemaphorePermit>), Error> {
    check_size(body.size_hint().lower().try_into().unwrap_or(usize::MAX), method, caller)?;
    let (mut bytes, mut permit) = (Vec::new(), None);
    let mut deadline = Instant::now() + BODY_TIMEOUT;
    while let Some(frame) = timeout_at(deadline, body.frame()).await.map_err(|_| too_slow())? {
        let frame = frame.map_err(|error| Error::malformed(format!("the body broke off: {error}")))?;
        let Some(data) = frame.data_ref() else { continue };
        let length = bytes.len() + data.len();
        check_size(length, method, caller)?;
        if length > MAX_BODY && permit.is_none() {
            permit = large_bodies.clone().acquire_owned().await.ok();
        }
        if length.div_ceil(MAX_BODY) > bytes.len().div_ceil(MAX_BODY).max(1) {
            deadline = Instant::now() + BODY_TIMEOUT;
        }
        bytes.extend_from_slice(data);
    }
    Ok((bytes, permit))
}

fn check_size(length: usize, method: &Method, caller: &Caller) -> Result<(), Error> {
    let over = |limit: usize, remedy: &str| {
        Err(Error::too_big(format!("the body is over the limit of {} MiB; {remedy}", limit >> 20)))
    };
    match caller.read_only {
        _ if length <= MAX_BODY => Ok(()),
        _ if method != Method::PUT => over(MAX_BODY, "send it in parts, or PUT a whole configuration"),
        Some(why) => Err(Error::forbidden(why)),
        None if length > MAX_PUT_BODY => over(MAX_PUT_BODY, "send it without indentation"),
        None => Ok(()),
    }
}

fn too_slow() -> Error {
    Error::timed_out(format!("the body took over {} s for {} MiB", BODY_TIMEOUT.as_secs(), MAX_BODY >> 20))
}
