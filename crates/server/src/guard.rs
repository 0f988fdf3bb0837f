//! The one check that every request passes, whatever its protocol.

use std::sync::Arc;

use axum::{
    body::Body,
    extract::Request,
    response::{IntoResponse, Response},
};
use futures_util::{StreamExt, future, stream};
use http::{
    HeaderMap, HeaderValue, Version,
    header::{AUTHORIZATION, WWW_AUTHENTICATE},
};
use http_body_util::{BodyStream, StreamBody};
use hyper::body::Frame;
use tokio_util::sync::CancellationToken;
use tonic::Status;

use crate::{
    access::{Access, Address, Denial, Holder, Operator, Role, Rules, TokenHash, origin},
    http::Error,
    page,
    routes::Routes,
    telemetry::Telemetry,
};

/// Who may use a route. Operators may use every one.
#[derive(Clone, Copy, PartialEq)]
enum Audience {
    /// No check at all: an orchestrator's probes carry no token, and any `Host`.
    Probes,
    /// The page's scripts and styles, which hold no data and which a browser fetches with no token.
    Browsers,
    Holders,
    Only(Role),
}

fn audience(path: &str) -> Audience {
    let method = path.strip_prefix("/forepace.v1.Governor/");
    match method.unwrap_or(path) {
        "Ask" | "Report" | "Cancel" | "Renew" | "Exchange" => Audience::Only(Role::Agent),
        "/v1/ask" | "/v1/report" | "/v1/cancel" | "/v1/renew" => Audience::Only(Role::Agent),
        "ListPools" | "ListForecasts" | "ListUsage" | "WatchEvents" => Audience::Only(Role::Reader),
        "/v1/pools" | "/v1/forecasts" | "/v1/usage" | "/v1/events" => Audience::Only(Role::Reader),
        "ListQueue" | "ExplainWaits" | "/v1/queue" | "/v1/why" => Audience::Only(Role::Reader),
        "GetPool" | "/v1/outlook" => Audience::Holders,
        "/" | "/metrics" => Audience::Only(Role::Reader),
        "/healthz" | "/readyz" => Audience::Probes,
        _ if path.starts_with("/grpc.health.v1.Health/") => Audience::Probes,
        _ if path.starts_with("/grpc.reflection.") => Audience::Holders,
        _ if path.starts_with("/page/") => Audience::Browsers,
        // So a new route is closed until it is listed here.
        _ => Audience::Only(Role::Operator),
    }
}

fn is_stream(path: &str) -> bool {
    matches!(
        path,
        "/forepace.v1.Governor/Exchange" | "/forepace.v1.Governor/WatchEvents" | "/v1/events"
    )
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Protocol {
    Grpc,
    Http,
}

/// Checks each request of one listener, and passes it on to that listener's routes.
pub(crate) struct Guard {
    pub access: Arc<Access>,
    pub telemetry: Arc<Telemetry>,
    pub protocol: Protocol,
    pub address: Address,
    pub routes: Routes,
}

impl Guard {
    /// An agent's `Arc<Grant>` reaches the routes as an extension of the request. So does an
    /// [`Operator`], except on the agents' routes, which have no use for it.
    pub async fn pass(&self, mut request: Request) -> Response {
        let audience = audience(request.uri().path());
        let holder = match self.admit(&request, audience) {
            Ok(holder) => holder,
            Err(denial) => return self.refuse(denial, request.uri().path()),
        };
        if let Some(grant) = holder.as_ref().and_then(|holder| holder.grant.clone()) {
            request.extensions_mut().insert(grant);
        }
        if audience != Audience::Only(Role::Agent)
            && let Some(holder) = holder
                .as_ref()
                .filter(|holder| holder.role == Role::Operator)
        {
            request
                .extensions_mut()
                .insert(Operator(holder.name.clone()));
        }
        let streaming = holder.filter(|_| is_stream(request.uri().path()));
        let response = self.routes.answer(request).await;
        // A gRPC call that failed at once has no body, and must keep having none.
        match streaming.filter(|_| !response.headers().contains_key(Status::GRPC_STATUS)) {
            Some(holder) => response.map(|body| until(holder.revoked.clone(), body, self.protocol)),
            None => response,
        }
    }

    /// The holder, on a route that needs one.
    fn admit(&self, request: &Request, audience: Audience) -> Result<Option<Arc<Holder>>, Denial> {
        if audience == Audience::Probes {
            return Ok(None);
        }
        let rules = self.access.rules();
        if self.browser_could_send(request)
            && !origin::host_is_ours(request, &rules.hosts, rules.needs_tokens())
        {
            return Err(Denial::Host);
        }
        if !origin::origin_is_ours(request, &rules.hosts) {
            return Err(Denial::Origin);
        }
        if audience == Audience::Browsers {
            return Ok(None);
        }
        let holder = holder(&rules, request.headers())?;
        match audience {
            Audience::Only(role) if ![role, Role::Operator].contains(&holder.role) => {
                Err(Denial::Role)
            }
            _ => Ok(Some(holder.clone())),
        }
    }

    /// Browsers speak HTTP/2 only under TLS, where the certificate has vouched for the name. So
    /// gRPC clients may use any name, while HTTP/1 sent to the gRPC port is still checked.
    fn browser_could_send(&self, request: &Request) -> bool {
        matches!(self.address, Address::Tcp(_))
            && (self.protocol == Protocol::Http || request.version() != Version::HTTP_2)
    }

    fn refuse(&self, denial: Denial, path: &str) -> Response {
        self.telemetry.denied(denial);
        if self.protocol == Protocol::Grpc {
            return denial.status().into_http();
        }
        let mut response = Error::from(denial.status()).into_response();
        if matches!(denial, Denial::NoToken | Denial::UnknownToken) {
            if path == "/" {
                // A browser shows the body of a 401, and the page then asks for a token.
                response = (response.status(), page::index()).into_response();
            }
            let challenge = HeaderValue::from_static("Bearer");
            response.headers_mut().insert(WWW_AUTHENTICATE, challenge);
        }
        response
    }
}

fn holder<'a>(rules: &'a Rules, headers: &HeaderMap) -> Result<&'a Arc<Holder>, Denial> {
    if let Some(everybody) = rules.holders.get(&None) {
        return Ok(everybody);
    }
    let (_, token) = (headers.get(AUTHORIZATION))
        .and_then(|value| value.to_str().ok()?.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .ok_or(Denial::NoToken)?;
    let hash = TokenHash::of(token.trim());
    rules.holders.get(&Some(hash)).ok_or(Denial::UnknownToken)
}

/// Cuts a stream off when its token is revoked.
fn until(revoked: CancellationToken, body: Body, protocol: Protocol) -> Body {
    let frames = BodyStream::new(body).take_until(revoked.clone().cancelled_owned());
    let last = stream::once(future::lazy(move |_| {
        let mut trailers = HeaderMap::new();
        let status = Status::unauthenticated("the token was revoked, or its rights have changed");
        status.add_header(&mut trailers).ok()?;
        (protocol == Protocol::Grpc && revoked.is_cancelled())
            .then(|| Ok(Frame::trailers(trailers)))
    }));
    Body::new(StreamBody::new(
        frames.chain(last.filter_map(future::ready)),
    ))
}
