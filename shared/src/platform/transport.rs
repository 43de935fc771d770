//! The one HTTP client, under the AWS SDK and everything else.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http::{Request, Response};
use http_body_util::{BodyExt, Full, Limited};
use hyper_rustls::HttpsConnectorBuilder;
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};

use super::SettingError;
use super::outage::with_sources;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// Shorter than the servers' own, since a post to a connection they closed cannot be repeated.
const IDLE_TIMEOUT: Duration = Duration::from_secs(30);
/// A page of DynamoDB is 1 MB before it is written as JSON.
const MAX_REPLY_BYTES: usize = 8 << 20;

#[derive(Debug, thiserror::Error)]
pub enum TransportError {
    /// The request never left, so it is safe to send again.
    #[error("could not connect: {0}")]
    NotSent(String),
    /// The server may or may not have acted on the request.
    #[error("no reply: {0}")]
    NoReply(String),
}

type Exchanged = Result<Response<Bytes>, TransportError>;

/// Sends a request and reads its whole reply. The local stack wraps it to audit and break calls.
#[derive(Clone)]
pub struct Transport(Arc<dyn Fn(Request<Bytes>) -> BoxFuture<'static, Exchanged> + Send + Sync>);

impl Transport {
    pub fn new<F>(exchange: impl Fn(Request<Bytes>) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Exchanged> + Send + 'static,
    {
        Self(Arc::new(move |request| exchange(request).boxed()))
    }

    /// Trusts the roots compiled in, which cost nothing to load, and those in `AWS_CA_BUNDLE`.
    pub fn over_network() -> Result<Self, SettingError> {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_connect_timeout(Some(CONNECT_TIMEOUT));
        let connector = HttpsConnectorBuilder::new()
            .with_tls_config(tls_config()?)
            .https_or_http()
            .enable_http1()
            .wrap_connector(tcp);
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(IDLE_TIMEOUT)
            .build(connector);

        Ok(Self::new(move |request| {
            let sending = client.request(request.map(Full::new));
            async move {
                let reply = sending.await.map_err(|error| {
                    let kind = if error.is_connect() { TransportError::NotSent } else { TransportError::NoReply };
                    kind(with_sources(&error))
                })?;
                let (head, body) = reply.into_parts();
                let body = Limited::new(body, MAX_REPLY_BYTES).collect().await;
                let body = body.map_err(|error| TransportError::NoReply(with_sources(&*error)))?;
                Ok(Response::from_parts(head, body.to_bytes()))
            }
        }))
    }

    pub fn send(&self, request: Request<Bytes>) -> BoxFuture<'static, Exchanged> {
        (self.0)(request)
    }
}

impl std::fmt::Debug for Transport {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("Transport")
    }
}

#[expect(deprecated, reason = "ring has no post-quantum key exchange, but aws-lc is slow to start")]
fn tls_config() -> Result<ClientConfig, SettingError> {
    const BUNDLE: &str = "AWS_CA_BUNDLE";
    let mut roots = RootCertStore { roots: webpki_roots::TLS_SERVER_ROOTS.to_vec() };
    if let Some(path) = std::env::var_os(BUNDLE).filter(|path| !path.is_empty()) {
        let certificates = CertificateDer::pem_file_iter(path)
            .and_then(Iterator::collect::<Result<Vec<_>, _>>)
            .map_err(|error| SettingError::new(BUNDLE, format!("must name a file of PEM certificates: {error}")))?;
        roots.add_parsable_certificates(certificates);
    }
    let config = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
    Ok(config
        .with_safe_default_protocol_versions()
        .expect("ring supports TLS 1.2 and 1.3")
        .with_root_certificates(roots)
        .with_no_client_auth())
}
