//! The `CanaryMonitor` service, with health and reflection.
//!
//! Messages go through protobuf's JSON mapping, so gRPC and HTTP read one type and cannot come to differ.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::{Path, Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use prost::Message;
use prost_reflect::{DescriptorPool, DynamicMessage, MessageDescriptor, MethodDescriptor, SerializeOptions};
use serde::Deserialize;
use serde_json::{Value, json};
use tonic::codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};
use tonic::server::{Grpc, UnaryService};
use tonic::{Code, Status};
use tonic_health::ServingStatus;
use watchfire_rollout_core::{Rollout, Verdict};
use watchfire_types::Time;

use super::Refusal;
use crate::App;

const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/canary.bin"));
const SERVICE: &str = "watchfire.canary.v1.CanaryMonitor";
/// The one method that a reader may call.
pub(crate) const GRPC_STATUS: &str = "/watchfire.canary.v1.CanaryMonitor/GetCanaryStatus";

pub(super) fn routes(is_ready: impl Fn() -> bool + Send + 'static) -> Result<Router<Arc<App>>, String> {
    let pool = DescriptorPool::decode(DESCRIPTORS).map_err(|error| error.to_string())?;
    let service = pool.get_service_by_name(SERVICE).ok_or("the descriptors lack the service")?;
    let reflection = || {
        let builder = tonic_reflection::server::Builder::configure().register_encoded_file_descriptor_set(DESCRIPTORS);
        builder.register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let (reporter, health) = tonic_health::server::health_reporter();
    tokio::spawn(async move {
        let mut told = None;
        loop {
            let status = if is_ready() { ServingStatus::Serving } else { ServingStatus::NotServing };
            if told.replace(status) != Some(status) {
                reporter.set_service_status("", status).await;
                reporter.set_service_status(SERVICE, status).await;
            }
            tokio::time::sleep(Duration::from_millis(500)).await;
        }
    });
    let unary = move |State(app), Path(name): Path<String>, request| {
        serve(app, service.methods().find(|m| m.name() == name), request)
    };
    Ok(Router::new()
        .route(&format!("/{SERVICE}/{{method}}"), post(unary))
        .route_service("/grpc.health.v1.Health/{method}", health)
        .route_service(
            "/grpc.reflection.v1.ServerReflection/{method}",
            reflection().build_v1().map_err(|e| e.to_string())?,
        )
        .route_service(
            "/grpc.reflection.v1alpha.ServerReflection/{method}",
            reflection().build_v1alpha().map_err(|e| e.to_string())?,
        ))
}

pub(crate) fn is_grpc(request: &Request) -> bool {
    request.headers().get("content-type").is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc"))
}

async fn serve(app: Arc<App>, method: Option<MethodDescriptor>, request: Request) -> Response {
    match method {
        _ if !is_grpc(&request) => StatusCode::UNSUPPORTED_MEDIA_TYPE.into_response(),
        Some(method) => {
            let mut grpc = Grpc::new(Dynamic(method.input())).max_decoding_message_size(Rollout::MAX_BYTES);
            grpc.unary(Call(app, method), request).await.into_response()
        }
        None => Status::unimplemented("CanaryMonitor has no such method").into_http(),
    }
}

impl From<Refusal> for Status {
    fn from(Refusal(status, cause): Refusal) -> Self {
        let code = match status {
            StatusCode::BAD_REQUEST => Code::InvalidArgument,
            StatusCode::UNAUTHORIZED => Code::Unauthenticated,
            StatusCode::FORBIDDEN => Code::PermissionDenied,
            StatusCode::NOT_FOUND => Code::NotFound,
            StatusCode::CONFLICT => Code::AlreadyExists,
            StatusCode::TOO_MANY_REQUESTS => Code::ResourceExhausted,
            StatusCode::SERVICE_UNAVAILABLE => Code::Unavailable,
            _ => Code::Internal,
        };
        Self::new(code, cause)
    }
}

/// The fields of all four requests.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Fields {
    rollout: Option<Value>,
    monitor_id: String,
    end: Option<Time>,
}

async fn answer(app: Arc<App>, method: &str, request: DynamicMessage) -> Result<Value, Refusal> {
    let json = request
        .serialize_with_options(serde_json::value::Serializer, &SerializeOptions::new().use_proto_field_name(true));
    let Fields { rollout, monitor_id: id, end } = json.and_then(serde_json::from_value).map_err(Refusal::invalid)?;
    let rollout = rollout
        .ok_or("rollout: it is missing".to_owned())
        .and_then(|json| Rollout::from_json(json.to_string().as_bytes()));
    let status = |verdict: Verdict| json!({"canary_status": format!("CANARY_STATUS_{}", verdict.verdict.name().to_uppercase()), "verdict": verdict});
    match (method, rollout) {
        ("GetCanaryStatus", _) => app.judge(move |rollouts| rollouts.status(&id, end)).await.map(status),
        ("RetireCanaryMonitor", _) => app.judge(move |rollouts| rollouts.retire(&id)).await.map(|()| json!({})),
        (_, Err(cause)) => Err(Refusal::invalid(cause)),
        ("CheckCanary", Ok(rollout)) => app.judge(move |rollouts| rollouts.check(rollout, end)).await.map(status),
        (_, Ok(rollout)) => {
            let begun = app.judge(|rollouts| rollouts.begin(rollout)).await?;
            Ok(
                json!({"monitor_id": begun.rollout.id, "change_at": begun.rollout.change_at, "retires_at": begun.retires_at}),
            )
        }
    }
}

struct Call(Arc<App>, MethodDescriptor);

impl UnaryService<DynamicMessage> for Call {
    type Response = DynamicMessage;
    type Future = Pin<Box<dyn Future<Output = Result<tonic::Response<DynamicMessage>, Status>> + Send>>;

    fn call(&mut self, request: tonic::Request<DynamicMessage>) -> Self::Future {
        let (app, method) = (Arc::clone(&self.0), self.1.clone());
        Box::pin(async move {
            let answer = answer(app, method.name(), request.into_inner()).await?;
            DynamicMessage::deserialize(method.output(), answer)
                .map(tonic::Response::new)
                .map_err(|error| Status::internal(error.to_string()))
        })
    }
}

/// Reads messages of one type, and writes any.
#[derive(Clone)]
struct Dynamic(MessageDescriptor);

impl Codec for Dynamic {
    type Encode = DynamicMessage;
    type Decode = DynamicMessage;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        self.clone()
    }

    fn decoder(&mut self) -> Self {
        self.clone()
    }
}

impl Encoder for Dynamic {
    type Item = DynamicMessage;
    type Error = Status;

    fn encode(&mut self, message: DynamicMessage, into: &mut EncodeBuf<'_>) -> Result<(), Status> {
        message.encode(into).map_err(|error| Status::internal(error.to_string()))
    }
}

impl Decoder for Dynamic {
    type Item = DynamicMessage;
    type Error = Status;

    fn decode(&mut self, from: &mut DecodeBuf<'_>) -> Result<Option<DynamicMessage>, Status> {
        DynamicMessage::decode(self.0.clone(), from)
            .map(Some)
            .map_err(|error| Status::invalid_argument(error.to_string()))
    }
}
