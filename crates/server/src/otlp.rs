//! Takes OpenTelemetry's metrics over HTTP and gRPC, and answers once Kafka has them.

use std::io::Read;
use std::pin::Pin;
use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::{Query, Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use prost::bytes::Buf;
use tonic::Status;
use tonic::codec::{Codec, CompressionEncoding, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::server::{Grpc, UnaryService};
use watchfire_formats::collect::Protocol;

use crate::remote_write::{MAX_BYTES, Target, too_large, whole};
use crate::{App, Refusal, rollouts};

pub(crate) fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/v1/metrics", post(by_http))
        .route("/opentelemetry.proto.collector.metrics.v1.MetricsService/Export", post(by_grpc))
}

/// An exporter with nothing to tell may send an empty request.
async fn export(app: &Arc<App>, target: Target, body: Vec<u8>) -> Result<(), Refusal> {
    if body.is_empty() || body == b"{}" { Ok(()) } else { app.pass_on(Protocol::Otlp, target, body).await.map(drop) }
}

async fn by_http(
    State(app): State<Arc<App>>,
    Query(target): Query<Target>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Refusal> {
    let header = |name| headers.get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
    let body = match header(header::CONTENT_ENCODING) {
        "" | "identity" => whole(body).await?,
        "gzip" => unpacked(&whole(body).await?)?,
        _ => return Err(Refusal(StatusCode::UNSUPPORTED_MEDIA_TYPE, "compress with gzip, or not at all".into())),
    };
    export(&app, target, body).await?;
    // The answer is an empty message, in the request's encoding.
    let is_json = header(header::CONTENT_TYPE).starts_with("application/json");
    let (kind, answer) = if is_json { ("application/json", "{}") } else { ("application/x-protobuf", "") };
    Ok(([(header::CONTENT_TYPE, kind)], answer).into_response())
}

fn unpacked(packed: &[u8]) -> Result<Vec<u8>, Refusal> {
    let mut body = Vec::new();
    let read = flate2::read::MultiGzDecoder::new(packed).take(MAX_BYTES as u64 + 1).read_to_end(&mut body);
    let size = read.map_err(|error| Refusal::invalid(format!("not gzip: {error}")))?;
    if size > MAX_BYTES { Err(too_large()) } else { Ok(body) }
}

async fn by_grpc(State(app): State<Arc<App>>, request: Request) -> Response {
    let mut grpc = Grpc::new(Unread).accept_compressed(CompressionEncoding::Gzip).max_decoding_message_size(MAX_BYTES);
    grpc.unary(Export(app), request).await.into_response()
}

struct Export(Arc<App>);

impl UnaryService<Vec<u8>> for Export {
    type Response = ();
    type Future = Pin<Box<dyn Future<Output = Result<tonic::Response<()>, Status>> + Send>>;

    fn call(&mut self, request: tonic::Request<Vec<u8>>) -> Self::Future {
        let topic = request.metadata().get("topic").and_then(|topic| topic.to_str().ok()).map(Into::into);
        let app = Arc::clone(&self.0);
        Box::pin(async move {
            export(&app, Target { topic }, request.into_inner()).await.map_err(rollouts::Refusal::from)?;
            Ok(tonic::Response::new(()))
        })
    }
}

/// Gives a request's bytes as they are, and writes an empty answer.
struct Unread;

impl Codec for Unread {
    type Encode = ();
    type Decode = Vec<u8>;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for Unread {
    type Item = ();
    type Error = Status;

    fn encode(&mut self, (): (), _: &mut EncodeBuf<'_>) -> Result<(), Status> {
        Ok(())
    }
}

impl Decoder for Unread {
    type Item = Vec<u8>;
    type Error = Status;

    fn decode(&mut self, from: &mut DecodeBuf<'_>) -> Result<Option<Vec<u8>>, Status> {
        Ok(Some(from.copy_to_bytes(from.remaining()).into()))
    }
}
