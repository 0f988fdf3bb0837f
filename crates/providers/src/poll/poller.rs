use std::{
    hash::{BuildHasher, RandomState},
    time::{Duration, Instant},
};

use http::header::{ACCEPT, AUTHORIZATION, HeaderMap, HeaderName, HeaderValue};
use reqwest::{Client, Response, redirect::Policy};

use super::{Poll, PollError, body};
use crate::{Kind, Observation, Period, ProviderSettings, Reply, read};

const GITHUB: &str = "https://api.github.com";
const DEFAULT_INTERVAL: Duration = Duration::from_secs(60);
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
const LARGEST_REPLY: usize = 256 * 1024;
/// Each interval is lengthened by up to this part, so that daemons started together drift apart.
const JITTER: f64 = 0.2;

/// Polls one provider's quota endpoint. It holds a token, so it has no `Debug`.
pub struct Poller {
    provider: String,
    settings: ProviderSettings,
    url: String,
    interval: Duration,
    client: Client,
}

impl Poller {
    /// The provider's poller, if it is configured to have one. `env` looks up a variable. An error
    /// names variables and never their values.
    pub fn new(
        provider: &str,
        settings: &ProviderSettings,
        env: impl Fn(&str) -> Option<String>,
    ) -> Result<Option<Self>, String> {
        if !settings.polls(provider) {
            return Ok(None);
        }
        let poll = settings.poll.clone().unwrap_or_default();
        let url = poll.url.unwrap_or_else(|| {
            let base = settings.base_url.as_deref().unwrap_or(GITHUB);
            format!("{}/rate_limit", base.trim_end_matches('/'))
        });
        let secret = |variable: &str, prefix: &str| {
            let value = env(variable).filter(|value| !value.trim().is_empty());
            let value = value.ok_or_else(|| format!("{variable} is not set"))?;
            let mut value = HeaderValue::try_from([prefix, value.trim()].concat())
                .map_err(|_| format!("{variable} holds a character that no header can"))?;
            value.set_sensitive(true);
            Ok::<_, String>(value)
        };
        let mut headers = HeaderMap::new();
        headers.insert(ACCEPT, HeaderValue::from_static("application/json"));
        if let Some(variable) = &settings.token_env {
            headers.insert(AUTHORIZATION, secret(variable, "Bearer ")?);
        }
        for (name, variable) in &poll.headers_env {
            let name = HeaderName::try_from(name).map_err(|error| error.to_string())?;
            headers.insert(name, secret(variable, "")?);
        }
        // This fails only when a provider is installed already.
        #[allow(deprecated, reason = "the workspace builds rustls with ring only")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let client = Client::builder()
            .user_agent(concat!("forepace/", env!("CARGO_PKG_VERSION")))
            .default_headers(headers)
            .redirect(Policy::none())
            .timeout(poll.timeout.map_or(DEFAULT_TIMEOUT, Period::duration))
            .build()
            .map_err(|error| format!("cannot make an HTTP client: {error}"))?;
        Ok(Some(Self {
            provider: provider.to_owned(),
            settings: settings.clone(),
            url,
            interval: poll.interval.map_or(DEFAULT_INTERVAL, Period::duration),
            client,
        }))
    }

    pub async fn poll(&self) -> Poll {
        let started = Instant::now();
        let random = RandomState::new().hash_one(started) as f64 / u64::MAX as f64;
        let mut poll = Poll {
            interval: self.interval.mul_f64(1.0 + JITTER * random),
            ..Poll::default()
        };
        poll.error = self.fetch(&mut poll).await.err();
        poll.took = started.elapsed();
        poll
    }

    async fn fetch(&self, poll: &mut Poll) -> Result<(), PollError> {
        let response = self.client.get(&self.url).send().await.map_err(transport)?;
        poll.status = response.status().as_u16().into();
        poll.observation = self.read_headers(&response);
        let from_headers = std::mem::take(&mut poll.observation.readings);
        let advised = (poll.observation.refusal.as_ref()).is_some_and(|no| no.retry.is_some());
        match poll.status {
            200..=299 => {}
            300..=399 => return Err(PollError::Redirected),
            429 => return Err(PollError::Refused),
            403 if advised => return Err(PollError::Refused),
            401 | 403 => return Err(PollError::Unauthorized),
            404 => return Err(PollError::NotFound),
            _ => return Err(PollError::Failed),
        }
        if poll.observation.cached {
            return Ok(());
        }
        let pointers = self.settings.poll.as_ref().map(|poll| &poll.pools);
        let (readings, malformed) = match pointers.filter(|pools| !pools.is_empty()) {
            Some(pools) => body::pointed(&json(response).await?, pools, &self.settings),
            None if self.settings.kind_for(&self.provider) == Kind::Github => {
                body::github(&json(response).await?)
            }
            None => (from_headers, 0),
        };
        poll.observation.malformed += malformed;
        poll.observation.readings = readings;
        if poll.observation.readings.is_empty() {
            return Err(PollError::Unreadable);
        }
        Ok(())
    }

    fn read_headers(&self, response: &Response) -> Observation {
        let headers: Vec<_> = (response.headers().iter())
            .filter_map(|(name, value)| Some((name.as_str(), value.to_str().ok()?)))
            .collect();
        let reply = Reply {
            status: response.status().as_u16().into(),
            headers: &headers,
            ..Reply::default()
        };
        read(&self.provider, &self.settings, &reply)
    }
}

async fn json(mut response: Response) -> Result<serde_json::Value, PollError> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(transport)? {
        if body.len() + chunk.len() > LARGEST_REPLY {
            return Err(PollError::TooLarge);
        }
        body.extend_from_slice(&chunk);
    }
    let text = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&body);
    serde_json::from_slice(text).map_err(|_| PollError::Unreadable)
}

fn transport(error: reqwest::Error) -> PollError {
    if error.is_timeout() {
        PollError::TimedOut
    } else {
        PollError::Unreachable
    }
}
