//! What no route takes: CORS preflights, 404 and 405, each in the words of the API it was meant for.

use http::Method;

use crate::email_login::error::LoginError;
use crate::matrix_login::error::MatrixError;
use crate::platform::Function;
use crate::platform::http::{Call, Cors, Reply, allow_any_origin, route};
use crate::socketio::handshake::EngineError;

pub static FALLBACK: Function = Function { name: "fallback", start: |env| route(env, answer) };

/// Every path with its methods, to tell 405 from 404. A test holds this to `template.yaml`.
const PATHS: &[(&str, &str)] = &[
    ("/health/live", "GET"),
    ("/health/ready", "GET"),
    ("/health/startup", "GET"),
    ("/requests", "POST"),
    ("/requests/*", "GET"),
    ("/v2/requests/*", "GET"),
    ("/v2/requests/*/outcome", "POST"),
    ("/v2/requests/*/validation", "GET, POST"),
    ("/identities", "POST"),
    ("/identities/*", "GET"),
    ("/socket.io", "GET, POST"),
    ("/onboarding/checkpoint", "POST"),
    ("/onboarding/pending-nudges", "GET"),
    ("/onboarding/unsubscribe", "GET, POST"),
    ("/api/v1/public/auth/send-email-code", "POST"),
    ("/api/v1/public/auth/confirm-email-code", "POST"),
    ("/api/v1/internal/sessions/*", "GET"),
    ("/api/v1/internal/sessions/*/revoke", "POST"),
    ("/api/v1/internal/users/*", "GET"),
    ("/api/v1/internal/users/*/sessions", "GET"),
    ("/api/v1/internal/user-blocks", "POST"),
    ("/api/v1/internal/user-blocks/lift", "POST"),
    ("/_matrix/client/versions", "GET"),
    ("/_matrix/client/r0/login", "GET, POST"),
    ("/_matrix/client/v3/login", "GET, POST"),
    ("/_matrix/client/r0/account/whoami", "GET"),
    ("/_matrix/client/v3/account/whoami", "GET"),
    ("/_matrix/client/r0/logout", "POST"),
    ("/_matrix/client/v3/logout", "POST"),
];

async fn answer(cors: &Cors, call: Call) -> Result<Reply, Reply> {
    let api = call.path.split('/').nth(1).unwrap_or_default();
    if call.method == Method::OPTIONS {
        let preflight = cors.preflight(&call);
        return Ok(if api == "_matrix" { allow_any_origin(preflight) } else { preflight });
    }

    let Some((_, methods)) = PATHS.iter().find(|(pattern, _)| matches(pattern, &call.path)) else {
        return Err(match api {
            "_matrix" => MatrixError::NoRoute.into(),
            "api" => LoginError::NoRoute.into(),
            _ => Reply::refusal(404, "Not found"),
        });
    };
    let refusal = match api {
        "_matrix" => MatrixError::WrongMethod.into(),
        "api" => LoginError::WrongMethod.into(),
        "socket.io" => EngineError::Method.into(),
        _ => Reply::refusal(405, "Method not allowed"),
    };
    Err(refusal.header("allow", *methods))
}

fn matches(pattern: &str, path: &str) -> bool {
    let (pattern, path) = (pattern.split('/'), path.split('/'));
    pattern.clone().count() == path.clone().count()
        && pattern.zip(path).all(|(expected, segment)| expected == segment || (expected == "*" && !segment.is_empty()))
}
