//! A node's state and counters for Prometheus, read from its snapshot at each scrape.

mod exposition;
mod families;

use std::convert::Infallible;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use switchback_node::{Handle, Query, Topic};
use tokio::sync::Semaphore;

const MOST_CONNECTIONS: usize = 16;
/// How long a connection may last. Each serves one scrape.
const PATIENCE: Duration = Duration::from_secs(30);

/// Serves `/metrics` on a thread of its own, if the node file has `[metrics]`.
pub fn start(node: &Handle) -> Result<(), String> {
    let Some(address) = node.configuration().model().metrics else { return Ok(()) };
    let cannot = |error| format!("metrics: cannot listen on {address}: {error}");
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(cannot)?;
    let listener = TcpListener::bind(address).map_err(cannot)?;
    listener.set_nonblocking(true).map_err(cannot)?;
    let listener = runtime.block_on(async { tokio::net::TcpListener::from_std(listener) }).map_err(cannot)?;
    let node = node.clone();
    let serve = move || runtime.block_on(accept(listener, node));
    std::thread::Builder::new().name("metrics".into()).spawn(serve).map_err(cannot)?;
    tracing::info!("metrics are at http://{address}/metrics");
    Ok(())
}

async fn accept(listener: tokio::net::TcpListener, node: Handle) {
    let places = Arc::new(Semaphore::new(MOST_CONNECTIONS));
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of descriptors, most likely.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        // Past the limit, a connection is closed at once.
        let Ok(place) = places.clone().try_acquire_owned() else { continue };
        let node = node.clone();
        tokio::spawn(async move {
            let service =
                service_fn(|request| std::future::ready(Ok::<_, Infallible>(answer(&node, &request))));
            let connection =
                http1::Builder::new().keep_alive(false).serve_connection(TokioIo::new(stream), service);
            // A client that fails or lingers only loses its connection.
            let _ = tokio::time::timeout(PATIENCE, connection).await;
            drop(place);
        });
    }
}

fn answer<Body>(node: &Handle, request: &Request<Body>) -> Response<String> {
    let (status, body) = match (request.method(), request.uri().path()) {
        (&Method::GET | &Method::HEAD, "/metrics") => match scrape(node) {
            Ok(text) => (StatusCode::OK, text),
            Err(why) => (StatusCode::SERVICE_UNAVAILABLE, why + "\n"),
        },
        (_, "/metrics") => (StatusCode::METHOD_NOT_ALLOWED, "only GET is served\n".into()),
        _ => (StatusCode::NOT_FOUND, "the metrics are at /metrics\n".into()),
    };
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(prometheus::TEXT_FORMAT));
    response
}

fn scrape(node: &Handle) -> Result<String, String> {
    let topics = vec![Topic::Groups, Topic::Rings, Topic::Oam, Topic::Counters];
    let snapshot = node.snapshot(&Query { topics, name: None }).map_err(|refusal| refusal.to_string())?;
    families::of(&snapshot).text().map_err(|error| error.to_string())
}
