//! Stands in for the WebSocket API, as strictly as the real one.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result};
use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE;
use futures_util::future::join_all;
use futures_util::{SinkExt, StreamExt};
use http::StatusCode;
use hyper::upgrade::{OnUpgrade, Upgraded};
use hyper_util::rt::TokioIo;
use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;
use tokio::sync::mpsc::{self, error::TrySendError};
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::handshake::server::create_response_with_body;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, Role, WebSocketConfig};
use tokio_tungstenite::tungstenite::{Error, Message};

use super::Stack;
use super::http_api::{gateway_error, header_texts, to_response};
use crate::template::Trigger;

const MAX_FRAME_BYTES: usize = 32 * 1024;
pub(super) const MAX_MESSAGE_BYTES: usize = 128 * 1024;
const IDLE_LIMIT: Duration = Duration::from_mins(10);
const LIFETIME: Duration = Duration::from_hours(2);
/// Posts that may wait for a slow client before the gateway throttles them.
const BACKLOG: usize = 512;
const CLOSING_TIME: Duration = Duration::from_secs(1);

type Socket = WebSocketStream<TokioIo<Upgraded>>;

pub(super) enum Outbound {
    Text(String),
    Close(CloseCode),
}

/// The connections whose handshake has finished. Any other is gone to `@connections`.
#[derive(Default)]
pub(super) struct Connections(Mutex<HashMap<String, mpsc::Sender<Outbound>>>);

impl Connections {
    pub(super) fn send(&self, id: &str, outbound: Outbound) -> StatusCode {
        let mut open = self.open();
        let is_last = matches!(outbound, Outbound::Close(_));
        let sent = open.get(id).map(|sender| sender.try_send(outbound));
        if is_last {
            open.remove(id);
        }
        match sent {
            Some(Ok(())) => StatusCode::OK,
            Some(Err(TrySendError::Full(_))) => StatusCode::TOO_MANY_REQUESTS,
            Some(Err(TrySendError::Closed(_))) | None => StatusCode::GONE,
        }
    }

    /// Ends once each client has been told.
    pub(super) async fn close_all(&self) {
        let senders = std::mem::take(&mut *self.open());
        let close = async |sender: mpsc::Sender<Outbound>| {
            drop(sender.send(Outbound::Close(CloseCode::Away)).await);
            sender.closed().await;
        };
        join_all(senders.into_values().map(close)).await;
    }

    fn open(&self) -> MutexGuard<'_, HashMap<String, mpsc::Sender<Outbound>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Clone)]
struct Connection {
    stack: &'static Stack,
    id: String,
    source: IpAddr,
}

pub(super) async fn connect(stack: &'static Stack, source: IpAddr, mut request: Request) -> Response {
    let Ok(acceptance) = create_response_with_body(&request, Body::empty) else {
        return gateway_error(StatusCode::BAD_REQUEST);
    };
    let upgrade = hyper::upgrade::on(&mut request);
    let connection = Connection { stack, id: BASE64_URL_SAFE.encode(&uuid::Uuid::new_v4().as_bytes()[5..]), source };
    let query: BTreeMap<_, _> = form_urlencoded::parse(request.uri().query().unwrap_or_default().as_bytes()).collect();
    let event = json!({ "headers": header_texts(request.headers()), "queryStringParameters": query });

    match connection.invoke("$connect", event).await.ok().and_then(to_response) {
        Some(reply) if reply.status().is_success() => {
            pause(stack.faults.connect_delay()).await;
            tokio::spawn(connection.run(upgrade));
            acceptance
        }
        refusal => refusal.unwrap_or_else(|| gateway_error(StatusCode::BAD_GATEWAY)),
    }
}

impl Connection {
    async fn run(self, upgrade: OnUpgrade) {
        if let Ok(stream) = upgrade.await {
            let config = WebSocketConfig::default()
                .read_buffer_size(4096)
                .max_frame_size(Some(MAX_FRAME_BYTES))
                .max_message_size(Some(MAX_MESSAGE_BYTES));
            let mut socket = WebSocketStream::from_raw_socket(TokioIo::new(stream), Role::Server, Some(config)).await;
            let (sender, mut outbound) = mpsc::channel(BACKLOG);
            self.stack.connections.open().insert(self.id.clone(), sender);
            let code = self.relay(&mut socket, &mut outbound).await;
            self.stack.connections.open().remove(&self.id);
            tokio::spawn(async move {
                drop(timeout(CLOSING_TIME, close(socket, code)).await);
                // `close_all` waits for this.
                drop(outbound);
            });
        }
        if !self.stack.faults.drops_disconnect() {
            pause(self.stack.faults.frame_delay()).await;
            drop(self.invoke("$disconnect", json!({})).await);
        }
    }

    /// Carries frames both ways, and gives the reason why that ended.
    async fn relay(&self, socket: &mut Socket, outbound: &mut mpsc::Receiver<Outbound>) -> CloseCode {
        let ends_at = Instant::now() + LIFETIME;
        loop {
            let expires_at = ends_at.min(Instant::now() + IDLE_LIMIT);
            tokio::select! {
                frame = socket.next() => match frame {
                    // Each in an invocation of its own, so they can overtake each other.
                    Some(Ok(Message::Text(text))) => drop(tokio::spawn(self.clone().deliver(text.to_string()))),
                    Some(Ok(Message::Binary(_))) => return CloseCode::Unsupported,
                    Some(Ok(Message::Close(_))) | None => return CloseCode::Normal,
                    Some(Ok(_)) => {}
                    Some(Err(Error::Capacity(_))) => return CloseCode::Size,
                    Some(Err(_)) => return CloseCode::Protocol,
                },
                next = outbound.recv() => match next.unwrap_or(Outbound::Close(CloseCode::Normal)) {
                    Outbound::Close(code) => return code,
                    Outbound::Text(text) => {
                        if !matches!(timeout(IDLE_LIMIT, socket.send(Message::text(text))).await, Ok(Ok(()))) {
                            return CloseCode::Away;
                        }
                    }
                },
                () = sleep_until(expires_at) => return CloseCode::Away,
            }
        }
    }

    async fn deliver(self, text: String) {
        pause(self.stack.faults.frame_delay()).await;
        let is_known = |key: &String| ["statusCode", "body", "headers", "isBase64Encoded"].contains(&key.as_str());
        let reply =
            self.invoke("$default", json!({ "body": text, "isBase64Encoded": false })).await.unwrap_or_default();
        if reply["statusCode"] != 200 || !reply.as_object().is_some_and(|reply| reply.keys().all(is_known)) {
            let frame = json!({ "message": "Internal server error", "connectionId": self.id, "requestId": uuid::Uuid::new_v4() });
            self.stack.connections.send(&self.id, Outbound::Text(frame.to_string()));
        }
    }

    async fn invoke(&self, route: &str, mut event: Value) -> Result<Value> {
        let functions = &self.stack.functions;
        let routed = functions.triggers().find(|(_, trigger)| matches!(trigger, Trigger::Socket(key) if key == route));
        event["requestContext"] = json!({
            "routeKey": route,
            "stage": self.stack.socket_stage,
            "connectionId": self.id,
            "identity": { "sourceIp": self.source.to_string() },
        });
        functions.invoke(routed.context("the template has no such route")?.0, event).await
    }
}

/// Reads on after the close frame: unread bytes would reset the connection before the client saw it.
async fn close(mut socket: Socket, code: CloseCode) {
    drop(socket.close(Some(CloseFrame { code, reason: "".into() })).await);
    drop(socket.flush().await);
    drop(socket.get_mut().shutdown().await);
    drop(tokio::io::copy(socket.get_mut(), &mut tokio::io::sink()).await);
}

/// Even a sleep of no length waits for the timer's next millisecond.
pub(super) async fn pause(delay: Duration) {
    if !delay.is_zero() {
        sleep(delay).await;
    }
}
