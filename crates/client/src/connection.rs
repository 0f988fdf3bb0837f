//! Reaching the daemon: the credentials, and trying again.

use std::{
    error::Error as _,
    io,
    path::Path,
    sync::{
        OnceLock,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use forepace_proto::governor_client::GovernorClient;
use tokio::time::{Instant, sleep, timeout};
use tonic::{
    Code, Request, Response, Status,
    metadata::AsciiMetadataValue,
    service::{Interceptor, interceptor::InterceptedService},
    transport::{Channel, Endpoint},
};

use crate::{
    Error,
    endpoint::{parse_endpoint, with_tls},
};

/// How long an answer may take, beyond the time that the daemon was told it may hold the request.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(20);
/// Even with no time for retries, a daemon gets this long to show that it is alive.
const SHORTEST_SILENCE: Duration = Duration::from_secs(2);
const FIRST_BACKOFF: Duration = Duration::from_millis(25);
const LONGEST_BACKOFF: Duration = Duration::from_millis(400);
/// The forecasts of many identities exceed tonic's default of 4 MiB.
const LARGEST_ANSWER_BYTES: usize = 256 << 20;

pub(crate) type Stub = GovernorClient<InterceptedService<Channel, Bearer>>;

#[derive(Clone, Debug)]
pub(crate) struct Bearer(Option<AsciiMetadataValue>);

impl Bearer {
    fn new(token: &str) -> Result<Self, Error> {
        let mut value = AsciiMetadataValue::try_from(format!("Bearer {token}")).map_err(|_| {
            Error::Settings("the token has a character that a header cannot carry".to_owned())
        })?;
        value.set_sensitive(true);
        Ok(Self(Some(value)))
    }
}

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(value) = &self.0 {
            request
                .metadata_mut()
                .insert("authorization", value.clone());
        }
        Ok(request)
    }
}

#[derive(Debug)]
pub(crate) struct Connection {
    address: String,
    endpoint: Endpoint,
    /// Made at first use, because making it needs a runtime.
    channel: OnceLock<Channel>,
    bearer: Bearer,
    retry_for: Duration,
    pub fail_open: bool,
    /// The last request gave up.
    lost: AtomicBool,
}

impl Connection {
    pub fn new(
        address: &str,
        token: Option<&str>,
        ca_file: Option<&Path>,
        retry_for: Duration,
        fail_open: bool,
    ) -> Result<Self, Error> {
        let (address, mut endpoint) = parse_endpoint(address)?;
        let silence = longest_silence(retry_for);
        if address.starts_with("https:") {
            endpoint = with_tls(endpoint, ca_file, silence)?;
        }
        Ok(Self {
            address,
            // Pings tell a daemon that holds an ask from one that has frozen or vanished.
            endpoint: endpoint
                .connect_timeout(silence)
                .http2_keep_alive_interval(silence / 4)
                .keep_alive_timeout(silence - silence / 4),
            channel: OnceLock::new(),
            bearer: token.map_or(Ok(Bearer(None)), Bearer::new)?,
            retry_for,
            fail_open,
            lost: AtomicBool::new(false),
        })
    }

    /// Sends a request until the daemon answers it. `held` is how long the daemon may hold it.
    pub async fn call<T, F>(&self, held: Duration, send: impl Fn(Stub) -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<Response<T>, Status>>,
    {
        let mut first_failure = None;
        let mut backoff = FIRST_BACKOFF;
        let error = loop {
            let Ok(result) = timeout(held.saturating_add(ANSWER_TIMEOUT), send(self.stub())).await
            else {
                break self.unreachable("it did not answer in time".to_owned());
            };
            let already_failing_for = match &result {
                Err(status) if timed_out(status) => longest_silence(self.retry_for),
                _ => Duration::ZERO,
            };
            let error = match result.map_err(|status| self.error(&status)) {
                Err(error @ Error::Unreachable { .. }) => error,
                answer => {
                    self.lost.store(false, Ordering::Relaxed);
                    return answer.map(Response::into_inner);
                }
            };
            let (noticed, before) =
                *first_failure.get_or_insert((Instant::now(), already_failing_for));
            let failing_for = before + noticed.elapsed();
            if failing_for >= self.retry_for
                || (self.fail_open && self.lost.load(Ordering::Relaxed))
            {
                break error;
            }
            let pause = backoff.mul_f64(rand::random_range(0.5..1.0));
            sleep(pause.min(self.retry_for - failing_for)).await;
            backoff = LONGEST_BACKOFF.min(backoff * 2);
        };
        if !self.lost.swap(true, Ordering::Relaxed) && self.fail_open {
            tracing::warn!(%error, "letting calls through ungoverned");
        }
        Err(error)
    }

    fn stub(&self) -> Stub {
        let channel = self.channel.get_or_init(|| self.endpoint.connect_lazy());
        GovernorClient::with_interceptor(channel.clone(), self.bearer.clone())
            .max_decoding_message_size(LARGEST_ANSWER_BYTES)
    }

    pub fn error(&self, status: &Status) -> Error {
        // A status that the daemon sent has no source; one from a broken connection has any code.
        if timed_out(status) {
            return self.unreachable("it did not answer in time".to_owned());
        }
        if let Some(source) = status.source() {
            return self.unreachable(format!("{}; {}", root_cause(source), self.hint(source)));
        }
        let message = status.message().to_owned();
        match status.code() {
            Code::Unavailable => self.unreachable(message),
            Code::InvalidArgument | Code::NotFound | Code::OutOfRange => Error::Invalid(message),
            Code::Unauthenticated | Code::PermissionDenied => Error::Unauthorized(message),
            Code::Unimplemented => self.wrong_server(),
            // How tonic tells of a reply whose body is not gRPC, such as the HTTP side's 404.
            Code::Internal if message.starts_with("protocol error") => self.wrong_server(),
            _ => Error::Daemon(message),
        }
    }

    /// What to check first, when a connection has failed in this way.
    fn hint(&self, error: &(dyn std::error::Error + 'static)) -> &'static str {
        let causes = std::iter::successors(Some(error), |&error| error.source());
        let kinds = causes.filter_map(|cause| Some(cause.downcast_ref::<io::Error>()?.kind()));
        match (kinds.last(), self.address.starts_with("https:")) {
            (Some(io::ErrorKind::InvalidData), true) => {
                "does it use TLS, with a certificate that is trusted here?"
            }
            (None, false) => "is `forepace serve` running there, and without TLS?",
            _ => "is `forepace serve` running there?",
        }
    }

    fn wrong_server(&self) -> Error {
        let address = &self.address;
        Error::Settings(format!(
            "{address} does not serve this request; is it the daemon's gRPC address?"
        ))
    }

    fn unreachable(&self, cause: String) -> Error {
        Error::Unreachable {
            endpoint: self.address.clone(),
            cause,
        }
    }
}

/// How long a connection may stay silent before it counts as broken.
fn longest_silence(retry_for: Duration) -> Duration {
    retry_for.clamp(SHORTEST_SILENCE, ANSWER_TIMEOUT)
}

/// Whether connecting, the TLS handshake or a ping ran out of time. Their error types are private.
fn timed_out(status: &Status) -> bool {
    let cause = status.source().map(root_cause).unwrap_or_default();
    ["timed out", "timeout", "deadline has elapsed"]
        .iter()
        .any(|words| cause.contains(words))
}

pub(crate) fn root_cause(mut error: &dyn std::error::Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
