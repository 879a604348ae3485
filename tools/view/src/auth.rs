//! Access control. The server acts as root, so listening on loopback is not enough: other users of the machine can
//! reach it, and so can any site's page in the user's own browser.

use std::net::IpAddr;

use anyhow::{Result, anyhow};
use hyper::header::{AUTHORIZATION, HOST, HeaderMap, ORIGIN};
use hyper::http::uri::Authority;
use ring::hmac;
use ring::rand::{self, SystemRandom};

pub struct Auth {
    /// Printed only for the user who started the server.
    pub token: String,
    /// Tokens are compared by their HMACs under this key, which takes constant time.
    key: hmac::Key,
    tag: hmac::Tag,
}

impl Auth {
    pub fn new() -> Result<Self> {
        let secret: [u8; 16] = rand::generate(&SystemRandom::new())
            .map_err(|_| anyhow!("the system has no randomness"))?
            .expose();
        let (token, key) =
            (format!("{:032x}", u128::from_ne_bytes(secret)), hmac::Key::new(hmac::HMAC_SHA256, &secret));
        Ok(Self { tag: hmac::sign(&key, format!("Bearer {token}").as_bytes()), token, key })
    }

    pub fn has_token(&self, headers: &HeaderMap) -> bool {
        let given = headers.get(AUTHORIZATION);
        given.is_some_and(|given| hmac::verify(&self.key, given.as_bytes(), self.tag.as_ref()).is_ok())
    }
}

/// Refuses what another site's page had the browser send.
pub fn refuse_other_sites(headers: &HeaderMap) -> Result<(), &'static str> {
    let host = headers.get(HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
    let host =
        host.filter(|host| !host.as_str().contains('@')).ok_or("the request has no valid Host header")?;
    // A site can point a name of its own at this address, and would then be the same origin.
    let name = host.host().trim_matches(['[', ']']);
    if !name.eq_ignore_ascii_case("localhost") && name.parse::<IpAddr>().is_err() {
        return Err("call this server localhost, or by its address");
    }
    let is_foreign = headers.get(ORIGIN).is_some_and(|origin| *origin != format!("http://{host}"))
        || headers.get("sec-fetch-site").is_some_and(|site| site != "same-origin" && site != "none");
    if is_foreign {
        Err("requests from other sites' pages are refused; paste the address into the browser")
    } else {
        Ok(())
    }
}
