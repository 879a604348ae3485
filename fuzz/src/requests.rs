//! The control socket, and RESTCONF's paths, queries, headers and bodies, through to the node's configuration.
//!
//! An input is a node, and then lines of JSON for the control socket, or else a RESTCONF request: a line with the
//! method and the URI, lines of headers, an empty line and the body.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, LazyLock};

use axum::body::{Body, to_bytes};
use axum::http::{Request, StatusCode};
use serde_json::{Value, json};
use switchback_api::socket::answer_requests;
use switchback_restconf::Server;
use tokio::runtime::{Builder, Runtime};

use crate::managed::{Managed, NODE_FILES};
use crate::pick;

static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| Builder::new_current_thread().enable_time().build().unwrap());

const HEADERS: &str = "host: localhost\ncontent-type: application/yang-data+json\naccept: */*";

fn request(text: &[u8]) -> Option<Request<Body>> {
    let end = text.windows(2).position(|bytes| bytes == b"\n\n")?;
    let mut lines = str::from_utf8(&text[..end]).ok()?.lines();
    let (method, uri) = lines.next()?.split_once(' ')?;
    let headers = lines.filter_map(|line| line.split_once(": "));
    let request = headers.fold(Request::builder().method(method).uri(uri), |request, (name, value)| {
        request.header(name, value)
    });
    request.body(text[end + 2..].to_vec().into()).ok()
}

/// The body of the reply, if that is a success and has an end.
pub(crate) fn ask(node: &Managed, text: &[u8]) -> Option<Vec<u8>> {
    let request = request(text)?;
    let settings = node.handle.configuration().model().restconf.clone().unwrap();
    let server = Arc::new(Server::new(node.handle.clone(), &settings).unwrap());
    RUNTIME.block_on(async {
        let (head, body) =
            server.answer(SocketAddr::from((Ipv4Addr::LOCALHOST, 1)), Some(0), request).await.into_parts();
        if head.headers.get("content-type").is_some_and(|kind| kind == "text/event-stream") {
            return None;
        }
        let body = to_bytes(body, usize::MAX).await.unwrap();
        assert_ne!(head.status, StatusCode::INTERNAL_SERVER_ERROR, "{}", String::from_utf8_lossy(&body));
        head.status.is_success().then(|| body.into())
    })
}

pub(crate) fn message(method: &str, path: &str, body: &str) -> Vec<u8> {
    format!("{method} /restconf/data{path}\n{HEADERS}\n\n{body}").into()
}

pub fn run(input: &[u8]) {
    let [node, text @ ..] = input else { return };
    let node = Managed::start(pick(&*NODE_FILES, *node).as_str());
    if text.starts_with(b"{") {
        let mut requests = text;
        while answer_requests(&node.handle, "a fuzzer", &mut requests, std::io::sink()).unwrap().is_some() {}
        return;
    }
    let before = node.handle.revision();
    match ask(&node, text) {
        None => assert_eq!(node.handle.revision(), before, "a refusal changed the node"),
        Some(_) if node.handle.revision() == before => {}
        Some(_) => assert!(ask(&node, &message("GET", "", "")).is_some(), "a change can't be read back"),
    }
}

/// Adds requests for the resource at `path`, and for those under it, down to `depth` levels.
fn explore(node: &Managed, path: &str, depth: u8, seeds: &mut Vec<Vec<u8>>) -> Option<()> {
    let body = String::from_utf8(ask(node, &message("GET", &format!("{path}?content=config"), ""))?).unwrap();
    let reply: Value = serde_json::from_str(&body).unwrap();
    let body = reply.to_string();
    let (parent, _) = path.rsplit_once('/').unwrap_or_default();
    seeds.extend([message("GET", path, ""), message("DELETE", path, ""), message("POST", parent, &body)]);
    seeds.extend(["PUT", "PATCH"].map(|method| message(method, path, &body)));
    let instance = reply.as_object()?.values().next()?;
    let depth = depth.checked_sub(1)?;
    for (name, child) in instance.get(0).unwrap_or(instance).as_object()? {
        let Some(entry) = child.get(0).and_then(Value::as_object) else {
            explore(node, &format!("{path}/{name}"), depth, seeds);
            continue;
        };
        // A list's keys are names, with a domain's technology before its own.
        let technology = entry.get("technology").and_then(Value::as_str).map(|it| format!("{it},"));
        for key in entry.values().filter_map(Value::as_str) {
            explore(
                node,
                &format!("{path}/{name}={}{key}", technology.as_deref().unwrap_or("")),
                depth,
                seeds,
            );
        }
    }
    Some(())
}

fn socket_requests() -> impl Iterator<Item = Vec<u8>> {
    let wait = json!({"secs": 0, "nanos": 1000});
    let command = |name, verb, argument: Option<&str>| json!({"command": {"name": name, "verb": verb, "argument": argument}});
    let requests = [
        json!({"show": {"topics": ["groups", "rings", "oam", "counters", "events", "addresses"], "name": "office"}}),
        json!({"events-after": 0}),
        json!({"reload": {"dry_run": false, "discard": true}}),
        json!({"probe": {"path": "office-working", "sequence": 1, "ttl": 1, "length": 200, "trace": true, "wait": wait}}),
        command("office", "force", None),
        command("lsp:office-working", "loopback", None),
        command("major", "manual", Some("to-b")),
        command("metro", "force", Some("clockwise")),
    ];
    requests.into_iter().map(|request| format!("{request}\n").into())
}

pub fn seeds() -> Vec<Vec<u8>> {
    let group = "/itut-mpls-tp-linear-protection:mpls-tp-linear-protections/mpls-tp-linear-protection=office";
    let force = r#"{"itut-mpls-tp-linear-protection:input": {"command-type": "forced-switch"}}"#;
    let mut seeds = Vec::new();
    for (choice, file) in (0..).zip(&*NODE_FILES) {
        let mut own = vec![
            message("GET", "?depth=3&with-defaults=trim&fields=switchback:lsps(lsp/name;lsp/port)", ""),
            message("POST", &format!("{group}/external-command"), force),
            message("PUT", "", include_str!("../../examples/restconf/a.json")),
            format!("GET /restconf/ds/ietf-datastores:running\n{HEADERS}\nif-none-match: \"1-1\"\n\n").into(),
            format!(
                "PUT /restconf/data\n{HEADERS}\nif-unmodified-since: Mon, 01 Jan 2024 00:00:00 GMT\n\n{{}}"
            )
            .into(),
        ];
        own.extend(socket_requests());
        explore(&Managed::start(file), "", 3, &mut own);
        seeds.extend(own.into_iter().map(|seed| [vec![choice], seed].concat()));
    }
    seeds
}
