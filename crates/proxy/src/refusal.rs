//! The proxy's own answers, each in the format that the caller's SDK reads.

use std::time::Duration;

use forepace_client::Error;
use http::{
    HeaderValue, Request, Response, StatusCode,
    header::{CONTENT_TYPE, RETRY_AFTER, USER_AGENT},
};
use serde_json::{Value, json};

use crate::{Api, Body, buffer::full, headers::text, limits::MAX_HOLD};

/// Claude Code and Renovate give up at once on a longer `Retry-After`.
const LONGEST_RETRY_SECONDS: u64 = 60;
/// go-github, and so Terraform, knows a secondary limit by this link.
const GITHUB_LIMITS_PAGE: &str = "https://docs.github.com/rest/overview/rate-limits-for-the-rest-api#about-secondary-rate-limits";

#[derive(Debug)]
pub struct Refusal {
    kind: Kind,
    reason: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    /// The call could go after this long.
    Delay(Duration),
    /// Waiting will not help.
    Denial,
    Failure(StatusCode),
}

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Api(Api),
    /// OpenAI's, but Codex neither retries a 429 nor shows its message.
    Codex,
}

impl Format {
    pub fn of<B>(api: Option<Api>, request: &Request<B>) -> Self {
        let path = request.uri().path();
        let names = [USER_AGENT.as_str(), "originator"].map(|name| text(request.headers(), name));
        match api {
            None | Some(Api::OpenAi) if names.iter().any(|name| name.starts_with("codex")) => {
                Self::Codex
            }
            Some(api) => Self::Api(api),
            None if path.ends_with("/v1/messages") => Self::Api(Api::Anthropic),
            None if path.ends_with("enerateContent") => Self::Api(Api::Gemini),
            None => Self::Api(Api::OpenAi),
        }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let (kind, reason) = match error {
            Error::Throttled { wait, reason, .. } => (Kind::Delay(wait), reason),
            Error::Denied { reason, .. } => (Kind::Denial, reason),
            Error::Invalid(reason) => (Kind::Failure(StatusCode::BAD_REQUEST), reason),
            Error::Unauthorized(reason) => (Kind::Failure(StatusCode::FORBIDDEN), reason),
            other => return Self::new(StatusCode::SERVICE_UNAVAILABLE, other.to_string()),
        };
        Self { kind, reason }
    }
}

impl Refusal {
    pub fn new(status: StatusCode, reason: impl Into<String>) -> Self {
        let (kind, reason) = (Kind::Failure(status), reason.into());
        Self { kind, reason }
    }

    /// The upstream could not be reached, or broke off.
    pub fn bad_gateway(host: &str, mut error: &dyn std::error::Error) -> Self {
        while let Some(source) = error.source() {
            error = source;
        }
        let reason = format!("the call to {host} failed: {error}");
        Self::new(StatusCode::BAD_GATEWAY, reason)
    }

    pub fn render(self, format: Format) -> Response<Body> {
        let status = self.status(format);
        let mut response = Response::new(full(self.body(format, status).to_string()));
        *response.status_mut() = status;
        let headers = response.headers_mut();
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
        if let Some(seconds) = self.retry_seconds() {
            headers.insert(RETRY_AFTER, seconds.into());
        }
        let is_final = match self.kind {
            Kind::Delay(wait) => wait > MAX_HOLD,
            Kind::Denial | Kind::Failure(_) => status.is_client_error(),
        };
        if is_final {
            headers.insert("x-should-retry", HeaderValue::from_static("false"));
        }
        response
    }

    fn status(&self, format: Format) -> StatusCode {
        match (self.kind, format) {
            (Kind::Failure(status), _) => status,
            (Kind::Delay(_), Format::Codex) => StatusCode::SERVICE_UNAVAILABLE,
            (Kind::Denial, Format::Codex) => StatusCode::BAD_REQUEST,
            // Their clients do not read `x-should-retry`, and would retry a 429.
            (Kind::Denial, Format::Api(Api::Gemini | Api::GitHub)) => StatusCode::FORBIDDEN,
            (Kind::Delay(_) | Kind::Denial, _) => StatusCode::TOO_MANY_REQUESTS,
        }
    }

    fn retry_seconds(&self) -> Option<u64> {
        let Kind::Delay(wait) = self.kind else {
            return None;
        };
        Some((wait.as_secs_f64().ceil() as u64).clamp(1, LONGEST_RETRY_SECONDS))
    }

    fn body(&self, format: Format, status: StatusCode) -> Value {
        let message = match self.kind {
            Kind::Delay(_) => format!("forepace cannot let this call go yet: {}", self.reason),
            Kind::Denial => format!("forepace denied this call: {}", self.reason),
            Kind::Failure(_) => format!("forepace: {}", self.reason),
        };
        let (retry, status) = (self.retry_seconds(), status.as_u16());
        match format {
            Format::Codex | Format::Api(Api::OpenAi) => {
                let (kind, code) = match (self.kind, status) {
                    (Kind::Delay(_), 503) => ("server_error", Some("slow_down")),
                    (Kind::Delay(_), _) => ("rate_limit_error", Some("rate_limit_exceeded")),
                    (_, 429) => ("insufficient_quota", Some("insufficient_quota")),
                    (_, 500..) => ("server_error", None),
                    _ => ("invalid_request_error", None),
                };
                json!({"error": {"message": message, "type": kind, "param": null, "code": code}})
            }
            Format::Api(Api::Anthropic) => {
                let kind = match status {
                    429 if retry.is_some() => "rate_limit_error",
                    429 => "billing_error",
                    401 => "authentication_error",
                    403 => "permission_error",
                    413 => "request_too_large",
                    500.. => "api_error",
                    _ => "invalid_request_error",
                };
                json!({"type": "error", "error": {"type": kind, "message": message}})
            }
            Format::Api(Api::Gemini) => {
                let name = match status {
                    429 => "RESOURCE_EXHAUSTED",
                    401 => "UNAUTHENTICATED",
                    403 => "PERMISSION_DENIED",
                    500.. => "UNAVAILABLE",
                    _ => "INVALID_ARGUMENT",
                };
                let kind = "type.googleapis.com/google.rpc.RetryInfo";
                let details = retry.map(|s| json!({"@type": kind, "retryDelay": format!("{s}s")}));
                json!({"error": {
                    "code": status, "message": message, "status": name, "details": details.as_slice(),
                }})
            }
            // Octokit's throttling plugin looks for the words "secondary rate".
            Format::Api(Api::GitHub) if retry.is_some() => json!({
                "message": format!("{message} (retry as after a secondary rate limit)"),
                "documentation_url": GITHUB_LIMITS_PAGE,
                "status": status.to_string(),
            }),
            Format::Api(Api::GitHub) => json!({"message": message, "status": status.to_string()}),
        }
    }
}
