//! The AWS endpoints that the stack answers itself: `@connections`, SQS and SES.

use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::{Path, State};
use axum::routing::post;
use bytes::Bytes;
use http::{HeaderValue, Response, StatusCode};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;

use super::socket_api::{MAX_MESSAGE_BYTES, Outbound};
use super::{Stack, inbox, queues};

pub(super) fn routes() -> Router<&'static Stack> {
    Router::new()
        .route("/", post(send_message))
        .route("/v2/email/outbound-emails", post(send_email))
        .route("/@connections/{id}", post(post_to_connection).delete(delete_connection))
}

/// In a form that both the JSON and the REST protocols of the SDK read.
pub(super) fn aws_error(status: u16, code: &'static str) -> Response<Bytes> {
    let mut reply = Response::new(json!({ "__type": code, "message": code }).to_string().into());
    *reply.status_mut() = StatusCode::from_u16(status).unwrap_or_default();
    reply.headers_mut().insert("x-amzn-errortype", HeaderValue::from_static(code));
    reply
}

fn answer(outcome: anyhow::Result<String>) -> Response<Body> {
    match outcome {
        Ok(id) => Response::new(json!({ "MessageId": id }).to_string().into()),
        Err(error) => {
            tracing::error!(step = "taking a message", cause = %error);
            aws_error(400, "BadRequestException").map(Body::from)
        }
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct SendMessage {
    queue_url: String,
    message_body: String,
    #[serde(default)]
    delay_seconds: u64,
}

async fn send_message(State(stack): State<&'static Stack>, body: Bytes) -> Response<Body> {
    let call = serde_json::from_slice::<SendMessage>(&body).map_err(|_| anyhow::anyhow!("not a SendMessage call"));
    answer(call.and_then(|call| {
        queues::send(stack, call.queue_url, call.message_body, Duration::from_secs(call.delay_seconds))
    }))
}

async fn send_email(State(stack): State<&'static Stack>, body: Bytes) -> Response<Body> {
    answer(inbox::catch(stack, &serde_json::from_slice::<Value>(&body).unwrap_or_default()))
}

async fn post_to_connection(
    State(stack): State<&'static Stack>,
    Path(id): Path<String>,
    text: String,
) -> Response<Body> {
    let is_too_large = text.len() > MAX_MESSAGE_BYTES;
    gateway_answer(if is_too_large {
        StatusCode::PAYLOAD_TOO_LARGE
    } else {
        stack.connections.send(&id, Outbound::Text(text))
    })
}

async fn delete_connection(State(stack): State<&'static Stack>, Path(id): Path<String>) -> Response<Body> {
    gateway_answer(stack.connections.send(&id, Outbound::Close(CloseCode::Normal)))
}

fn gateway_answer(status: StatusCode) -> Response<Body> {
    let code = match status {
        StatusCode::GONE => "GoneException",
        StatusCode::PAYLOAD_TOO_LARGE => "PayloadTooLargeException",
        StatusCode::TOO_MANY_REQUESTS => "LimitExceededException",
        _ => return Response::default(),
    };
    aws_error(status.as_u16(), code).map(Body::from)
}
