//! Conditional requests (RFC 8040 sections 3.4.1 and 5.5).

use axum::http::HeaderName;
use axum::http::header::{
    ETAG, IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_UNMODIFIED_SINCE, LAST_MODIFIED,
};
use httpdate::HttpDate;

use super::Call;
use crate::datastore::Version;
use crate::error::Error;

pub fn validators(version: &Version) -> [(HeaderName, String); 2] {
    [(ETAG, version.tag.clone()), (LAST_MODIFIED, httpdate::fmt_http_date(version.modified))]
}

impl Call {
    /// Whether a list of entity-tags matches, if the request has it.
    fn matches(&self, header: HeaderName, version: &Version, exists: bool) -> Option<bool> {
        let tags = self.list(header);
        (!tags.is_empty()).then(|| exists && tags.iter().any(|tag| *tag == version.tag || *tag == "*"))
    }

    /// Whether there has been a change since a header's date, if the request has it.
    fn changed_since(&self, header: HeaderName, version: &Version) -> Option<bool> {
        let since: HttpDate = self.head.headers.get(header)?.to_str().ok()?.parse().ok()?;
        Some(HttpDate::from(version.modified) > since)
    }

    /// Refuses an edit that was meant for another state of the configuration. The datastore's tag serves for
    /// every resource, even one that is about to be made.
    pub(super) fn check_preconditions(&self, version: &Version, exists: bool) -> Result<(), Error> {
        let is_stale =
            self.matches(IF_MATCH, version, exists || self.list(IF_MATCH) != ["*"]).map(|matches| !matches);
        if is_stale.or_else(|| self.changed_since(IF_UNMODIFIED_SINCE, version)) == Some(true) {
            return Err(Error::stale("the configuration has changed; read it again"));
        }
        match self.matches(IF_NONE_MATCH, version, exists) {
            Some(true) => Err(Error::stale("the resource exists, and If-None-Match forbids that")),
            _ => Ok(()),
        }
    }

    /// Whether the client has this version already.
    pub(super) fn has(&self, version: &Version) -> bool {
        let by_date = || self.changed_since(IF_MODIFIED_SINCE, version).map(|changed| !changed);
        self.matches(IF_NONE_MATCH, version, true).or_else(by_date).unwrap_or(false)
    }
}
