//! A client's request, made ready to be sent upstream.

mod caller;
mod describe;
mod prompt;

use forepace_proto::CallDescription;
use http::{
    Request, StatusCode, Uri, Version,
    header::{EXPECT, HOST},
    request::Parts,
};
use http_body_util::BodyExt;
use hyper::body::{Body as _, Bytes, Incoming};
use tokio::time::{Instant, timeout, timeout_at};

pub use self::caller::{patience, plan, read_terms};
use crate::{
    Body, Route,
    buffer::{Filled, Memory, Overflow, full},
    headers::{is_json, media_type, remove_hop_by_hop},
    limits::{MAX_REQUEST_BYTES, MAX_UPLOAD_BYTES, READ_TIMEOUT},
    refusal::Refusal,
};

/// Where a request goes.
pub struct Target<'a> {
    pub route: &'a Route,
    pub uri: Result<Uri, http::Error>,
    /// The URL by which the client knows the upstream.
    pub client_base: String,
}

impl<'a> Target<'a> {
    pub fn new(route: &'a Route, client_origin: String, requested: &Uri) -> Self {
        let (path, mount) = route.map(requested.path());
        Self {
            route,
            uri: route.upstream.uri(&path, requested.query()),
            client_base: client_origin + mount,
        }
    }
}

pub struct Outgoing {
    pub head: Parts,
    payload: Payload,
}

enum Payload {
    /// It can be described, and sent again after a 429.
    Kept(Bytes),
    /// It can be sent once.
    Streamed(Body),
}

impl Outgoing {
    /// A request whose body is forwarded as it arrives.
    pub fn streamed(
        request: Request<Incoming>,
        uri: Result<Uri, http::Error>,
    ) -> Result<Self, Refusal> {
        let (mut head, body) = request.into_parts();
        if body.size_hint().lower() > MAX_UPLOAD_BYTES {
            return Err(too_large());
        }
        head.uri = uri.map_err(|error| Refusal::new(StatusCode::BAD_REQUEST, error.to_string()))?;
        head.version = Version::HTTP_11;
        remove_hop_by_hop(&mut head.headers);
        head.headers.remove(HOST);
        // The proxy itself tells the client to continue.
        head.headers.remove(EXPECT);
        let payload = Payload::Streamed(body.boxed_unsync());
        Ok(Self { head, payload })
    }

    /// Keeps the body in memory, unless it is a large upload. Waits for room until `deadline`.
    pub async fn read(
        request: Request<Incoming>,
        uri: Result<Uri, http::Error>,
        memory: &Memory,
        deadline: Instant,
    ) -> Result<Self, Refusal> {
        let length = request.body().size_hint().exact();
        let mut outgoing = Self::streamed(request, uri)?;
        let buffer = match length {
            None => memory.buffer(MAX_REQUEST_BYTES),
            Some(length) if length <= MAX_REQUEST_BYTES as u64 => {
                let room = timeout_at(deadline, memory.reserve(length as usize));
                room.await.map_err(|_| no_memory())?
            }
            Some(_) if is_json(&media_type(&outgoing.head.headers)) => return Err(too_large()),
            Some(_) => return Ok(outgoing),
        };
        let Ok(filled) = timeout(READ_TIMEOUT, buffer.fill(outgoing.body())).await else {
            let reason = "the request's body did not arrive in time";
            return Err(Refusal::new(StatusCode::REQUEST_TIMEOUT, reason));
        };
        outgoing.payload = match filled {
            Ok(Filled::Whole(bytes)) => Payload::Kept(bytes),
            Ok(Filled::Overflowed(Overflow::TooLarge, _)) => return Err(too_large()),
            Ok(Filled::Overflowed(Overflow::NoMemory, _)) => return Err(no_memory()),
            Err(error) => return Err(Refusal::new(StatusCode::BAD_REQUEST, error.to_string())),
        };
        Ok(outgoing)
    }

    pub fn describe(&self) -> impl Future<Output = CallDescription> + use<> {
        let body = match &self.payload {
            Payload::Kept(bytes) => bytes.clone(),
            Payload::Streamed(_) => Bytes::new(),
        };
        describe::call(&self.head, body)
    }

    pub fn can_repeat(&self) -> bool {
        matches!(self.payload, Payload::Kept(_))
    }

    pub fn request(&mut self) -> Request<Body> {
        Request::from_parts(self.head.clone(), self.body())
    }

    fn body(&mut self) -> Body {
        match &mut self.payload {
            Payload::Kept(bytes) => full(bytes.clone()),
            Payload::Streamed(body) => std::mem::take(body),
        }
    }
}

fn too_large() -> Refusal {
    let (request, upload) = (MAX_REQUEST_BYTES >> 20, MAX_UPLOAD_BYTES >> 30);
    let reason = format!(
        "a request may have {request} MiB, or {upload} GiB if it is a file with a Content-Length"
    );
    Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, reason)
}

fn no_memory() -> Refusal {
    let reason = "the requests that the proxy is holding fill its memory";
    Refusal::new(StatusCode::SERVICE_UNAVAILABLE, reason)
}
