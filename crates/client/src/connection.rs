//! Reaching the daemon: the endpoint, the credentials, and trying again.

use std::{
    error::Error as _,
    fs, io,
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
    transport::{Certificate, Channel, ClientTlsConfig, Endpoint},
};

use crate::Error;

/// How long an answer may take, beyond the time that the daemon was told it may hold the request.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(20);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Pings find a daemon that vanished without closing the connection.
const PING_INTERVAL: Duration = Duration::from_secs(20);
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
        if address.starts_with("https:") {
            endpoint = with_tls(endpoint, ca_file)?;
        }
        Ok(Self {
            address,
            endpoint: endpoint
                .connect_timeout(CONNECT_TIMEOUT)
                .http2_keep_alive_interval(PING_INTERVAL),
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
            let error = match result.map_err(|status| self.error(&status)) {
                Err(error @ Error::Unreachable { .. }) => error,
                answer => {
                    self.lost.store(false, Ordering::Relaxed);
                    return answer.map(Response::into_inner);
                }
            };
            let failing_for = first_failure.get_or_insert_with(Instant::now).elapsed();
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

fn root_cause(mut error: &dyn std::error::Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}

/// Also takes a bare `HOST:PORT`, which is how `forepace serve` is given its address.
fn parse_endpoint(text: &str) -> Result<(String, Endpoint), Error> {
    let address = match text.split_once("://") {
        _ if text.starts_with("unix:") => text.to_owned(),
        // Checked first, so that no later message repeats a password.
        _ if text.contains('@') => {
            return Err(Error::Settings(
                "the endpoint must not hold credentials; use FOREPACE_TOKEN".to_owned(),
            ));
        }
        Some((scheme, rest)) => format!("{}://{rest}", scheme.to_ascii_lowercase()),
        None => format!("http://{text}"),
    };
    let usable = |endpoint: &Endpoint| match address.strip_prefix("unix:") {
        Some(path) => !path.trim_start_matches('/').is_empty(),
        None => {
            let uri = endpoint.uri();
            let port_is_valid =
                uri.port().is_some() || uri.host() == uri.authority().map(|all| all.as_str());
            matches!(uri.scheme_str(), Some("http" | "https")) && port_is_valid
        }
    };
    match Endpoint::from_shared(address.clone()).ok().filter(usable) {
        Some(endpoint) => Ok((address, endpoint)),
        None => Err(Error::Settings(format!(
            "the endpoint must be http://HOST:PORT, https://HOST:PORT or unix:PATH, not {text:?}"
        ))),
    }
}

fn with_tls(endpoint: Endpoint, ca_file: Option<&Path>) -> Result<Endpoint, Error> {
    // A certificate names an IPv6 address without the brackets that a URI puts around it.
    let host = endpoint
        .uri()
        .host()
        .unwrap_or_default()
        .trim_matches(['[', ']']);
    let config = ClientTlsConfig::new()
        .domain_name(host)
        .timeout(CONNECT_TIMEOUT);
    let config = match ca_file {
        Some(path) => config.ca_certificate(read_authorities(path)?),
        None => config.with_native_roots(),
    };
    endpoint
        .tls_config(config)
        .map_err(|error| Error::Settings(format!("cannot set up TLS: {}", root_cause(&error))))
}

fn read_authorities(path: &Path) -> Result<Certificate, Error> {
    let fail = |cause: &dyn std::fmt::Display| {
        Error::Settings(format!(
            "cannot read the CA file {}: {cause}",
            path.display()
        ))
    };
    let mut pem = fs::read(path).map_err(|error| fail(&error))?;
    // PEM is ASCII, so this undoes a byte-order mark and UTF-16 alike.
    pem.retain(|&byte| byte != 0 && byte.is_ascii());
    if !String::from_utf8_lossy(&pem).contains("-----BEGIN CERTIFICATE-----") {
        return Err(fail(&"it holds no PEM certificate"));
    }
    Ok(Certificate::from_pem(pem))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn endpoints_are_read_in_each_form() {
        for (text, address) in [
            ("localhost:7411", "http://localhost:7411"),
            ("HTTPS://[::1]:7411/", "https://[::1]:7411/"),
            ("unix:run/a@b.sock", "unix:run/a@b.sock"),
            ("unix:///run/forepace.sock", "unix:///run/forepace.sock"),
        ] {
            assert_eq!(parse_endpoint(text).unwrap().0, address);
        }
        for text in [
            "",
            "unix:",
            "ftp://localhost",
            "http://",
            "localhost:74110",
            "a b",
        ] {
            assert!(parse_endpoint(text).is_err(), "{text}");
        }
    }

    #[test]
    fn secrets_are_never_printed() {
        let error = parse_endpoint("http://me:hunter2@localhost").unwrap_err();
        let builder = crate::Builder::default().token("hunter2");
        let printed = format!("{error} {builder:?} {:?}", builder.clone().build().unwrap());
        assert!(!printed.contains("hunter2"), "{printed}");
    }
}
