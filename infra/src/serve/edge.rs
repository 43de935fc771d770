//! Stands in for CloudFront. It does in Rust what the template's `EdgeFunction` does.

use std::net::SocketAddr;

use axum::Router;
use axum::extract::{ConnectInfo, Request, State};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use http::uri::Authority;
use http::{HeaderValue, StatusCode};

use super::{Stack, http_api, socket_api};

/// The public port: `local` under `/_local`, and all else through the edge.
pub(super) fn routes(local: Router<&'static Stack>) -> Router<&'static Stack> {
    Router::new().nest("/_local", local.layer(middleware::from_fn(this_machine_only))).fallback(forward)
}

async fn forward(
    State(stack): State<&'static Stack>,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    mut request: Request,
) -> Response {
    let mut path = request.uri().path().to_owned();
    // The WebSocket API's own address shares this port, and is reached without the edge.
    if path.trim_end_matches('/').strip_prefix('/') == Some(&stack.socket_stage)
        && request.headers().contains_key("upgrade")
    {
        return socket_api::connect(stack, peer.ip(), request).await;
    }

    let host = request.headers().get("host").and_then(|host| host.to_str().ok()).unwrap_or_default().to_owned();
    for (name, value) in [
        ("x-signbridge-viewer-ip", peer.ip().to_string()),
        ("x-signbridge-viewer-host", host),
        ("x-signbridge-origin-secret", stack.origin_secret.clone()),
    ] {
        request.headers_mut().insert(name, HeaderValue::try_from(value).unwrap_or(HeaderValue::from_static("")));
    }

    if path == "/socket.io" || path == "/socket.io/" {
        let mut query = form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes());
        if query.find(|(name, _)| name == "transport").is_some_and(|(_, transport)| transport == "websocket") {
            return socket_api::connect(stack, peer.ip(), request).await;
        }
        path.truncate("/socket.io".len());
    }
    http_api::call(stack, peer.ip(), &path, request).await
}

/// The inbox holds login codes. `Host` is checked too, or a web page could rebind a name to here.
async fn this_machine_only(ConnectInfo(peer): ConnectInfo<SocketAddr>, request: Request, next: Next) -> Response {
    let host = request.headers().get("host").and_then(|host| Authority::try_from(host.as_bytes()).ok());
    let is_local_name = host.is_some_and(|host| {
        let name = host.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost")
            || name.parse::<std::net::IpAddr>().is_ok_and(|address| address.is_loopback())
    });
    // A proxy on this machine makes every caller look local, but says that it is there.
    let is_proxied = ["forwarded", "x-forwarded-for"].iter().any(|name| request.headers().contains_key(*name));
    if !peer.ip().to_canonical().is_loopback() || !is_local_name || is_proxied {
        return (StatusCode::FORBIDDEN, "/_local answers only to this machine").into_response();
    }
    let mut reply = next.run(request).await;
    reply.headers_mut().insert("cache-control", HeaderValue::from_static("no-store"));
    reply
}
