//! What `--test-controls` opens under `/_local`. docs/testing.md describes each route.

use std::time::Duration;

use axum::body::Body;
use axum::extract::{Path, State};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use bytes::Bytes;
use futures_util::future::try_join_all;
use http::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};
use signbridge_shared::platform::Transport;

use super::faults::Weather;
use super::functions::scheduled_event;
use super::{Stack, queues};
use crate::template::Trigger;

type Local = State<&'static Stack>;

/// Answers 500 with the cause.
pub(super) struct Failure(anyhow::Error);

impl<E: Into<anyhow::Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (StatusCode::INTERNAL_SERVER_ERROR, Json(json!({ "error": format!("{:#}", self.0) }))).into_response()
    }
}

pub(super) fn routes(network: Transport) -> Router<&'static Stack> {
    Router::new()
        .route("/clock", post(advance_clock))
        .route("/faults", get(|State(stack): Local| async { Json(stack.faults.struck()) }).put(set_weather))
        .route("/calls", get(|State(stack): Local| async { Json(stack.audit.report()) }).delete(reset_calls))
        .route("/queues", get(|State(stack): Local| async { queues::depths(stack).map(Json).map_err(Failure) }))
        .route("/schedules/run", post(run_schedules))
        .route("/sweep", post(sweep))
        .route(
            "/dynamodb/{operation}",
            post(move |stack, operation, body| call_dynamodb(network, stack, operation, body)),
        )
}

#[derive(Deserialize)]
struct Advance {
    advance_ms: u64,
}

async fn advance_clock(State(stack): Local, Json(Advance { advance_ms }): Json<Advance>) -> Json<Value> {
    stack.clock.advance(Duration::from_millis(advance_ms));
    Json(json!({ "now": stack.clock.now() }))
}

async fn set_weather(State(stack): Local, Json(weather): Json<Weather>) -> StatusCode {
    stack.faults.set(weather);
    StatusCode::NO_CONTENT
}

async fn reset_calls(State(stack): Local) -> StatusCode {
    stack.audit.reset();
    StatusCode::NO_CONTENT
}

async fn run_schedules(State(stack): Local) -> Result<Json<Vec<Value>>, Failure> {
    let scheduled = stack.functions.triggers().filter(|(_, trigger)| matches!(trigger, Trigger::Schedule(_)));
    let runs: Vec<_> = scheduled.map(|(function, _)| stack.functions.invoke(function, scheduled_event())).collect();
    Ok(Json(try_join_all(runs).await?))
}

async fn sweep(State(stack): Local) -> Result<Json<Value>, Failure> {
    Ok(Json(json!({ "swept": stack.database.sweep().await? })))
}

/// Passes a call to the embedded DynamoDB, which wants a signature's form but does not check it.
async fn call_dynamodb(
    network: Transport,
    State(stack): Local,
    Path(operation): Path<String>,
    body: Bytes,
) -> Result<Response, Failure> {
    let request = http::Request::post(&stack.database.url)
        .header("content-type", "application/json")
        .header("x-amz-target", format!("DynamoDB_20120810.{operation}"))
        .header("x-amz-date", "20240101T000000Z")
        .header("authorization", "AWS4-HMAC-SHA256 Credential=local/20240101/us-east-1/dynamodb/aws4_request, SignedHeaders=host, Signature=0");
    Ok(network.send(request.body(body)?).await?.map(Body::from))
}
