//! Who may use a listener.

use std::{
    collections::HashMap,
    sync::{Mutex, PoisonError},
};

use forepace_client::{Builder, Client, Error};
use forepace_proto::AskRequest;
use http::{
    Method, Request, StatusCode,
    header::{HOST, ORIGIN, UPGRADE},
    uri::Authority,
};
use sha2::{Digest, Sha256};

use crate::{
    Route,
    headers::text,
    limits::MAX_TOKENS,
    refusal::Refusal,
    upstream::{address_of, is_loopback},
};

pub const TOKEN_HEADER: &str = "x-forepace-token";

/// Who may use a TCP listener.
#[derive(Clone, Debug, Default)]
pub struct Access {
    /// The names, besides `localhost`, under which callers may reach it.
    pub hosts: Vec<String>,
    /// Each caller must show a token that the daemon accepts.
    pub needs_token: bool,
}

impl Access {
    /// Keeps out other sites' pages in a browser, and requests that are meant for another server.
    pub(crate) fn check<B>(&self, request: &Request<B>) -> Result<(), Refusal> {
        let forbid = |reason| Err(Refusal::new(StatusCode::FORBIDDEN, reason));
        let Some(authority) = authority(request).filter(|own| self.is_ours(own.host())) else {
            return forbid("the request's Host is not this proxy's; if it should be, add --host");
        };
        let headers = request.headers();
        let own_origin = |origin: &str| origin.eq_ignore_ascii_case(&format!("http://{authority}"));
        if headers.contains_key(ORIGIN) && !own_origin(text(headers, ORIGIN))
            || matches!(text(headers, "sec-fetch-site"), "cross-site" | "same-site")
        {
            return forbid("the request's Origin is another site");
        }
        Ok(())
    }

    /// Another site can point a name at this machine (DNS rebinding), but not an address.
    fn is_ours(&self, host: &str) -> bool {
        is_loopback(host)
            || self.needs_token && address_of(host).is_some()
            || self.hosts.iter().any(|own| own.eq_ignore_ascii_case(host))
    }
}

/// The host and port that the request is addressed to.
pub fn authority<B>(request: &Request<B>) -> Option<Authority> {
    let named = || text(request.headers(), HOST).parse().ok();
    let authority = request.uri().authority().cloned().or_else(named)?;
    (!authority.as_str().contains('@')).then_some(authority)
}

/// Refuses whatever is not one plain request for a path below the upstream's.
pub fn check_form<B>(request: &Request<B>) -> Result<(), Refusal> {
    let path = request.uri().path();
    let climbs = |segment: &str| segment.to_ascii_lowercase().replace("%2e", ".") == "..";
    let upgrade = text(request.headers(), UPGRADE).to_ascii_lowercase();
    let (status, reason) = if upgrade.contains("websocket") {
        let reason = "WebSockets are not relayed; use HTTP";
        (StatusCode::UPGRADE_REQUIRED, reason)
    } else if request.method() == Method::CONNECT {
        let reason = "this proxy opens no tunnels; use it as a base URL";
        (StatusCode::METHOD_NOT_ALLOWED, reason)
    } else if !path.starts_with('/') || path.split('/').any(climbs) {
        let reason = "the path must begin with / and have no .. in it";
        (StatusCode::BAD_REQUEST, reason)
    } else {
        return Ok(());
    };
    Err(Refusal::new(status, reason))
}

/// A client of the daemon for each token that callers have shown. The daemon judges every ask by
/// its token, so the proxy holds no list of rights, and a revocation takes effect at once.
pub struct Tokens {
    daemon: Builder,
    accepted: Mutex<HashMap<[u8; 32], Client>>,
}

impl Tokens {
    pub fn new(daemon: Builder) -> Self {
        let accepted = Mutex::default();
        Self { daemon, accepted }
    }

    /// Only a token that the daemon has accepted gets a client, and with it the right to fail open.
    pub async fn client(&self, token: &str) -> Result<Client, Refusal> {
        let refuse = |reason: &str| Err(Refusal::new(StatusCode::UNAUTHORIZED, reason));
        if token.is_empty() {
            return refuse("this proxy needs a token: send it in the header x-forepace-token");
        }
        let hash = Sha256::digest(token).into();
        let accepted = || self.accepted.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(client) = accepted().get(&hash) {
            return Ok(client.clone());
        }
        if !self.accepts(token).await? {
            return refuse("the token in x-forepace-token is not one that may ask");
        }
        if !self.are_checked().await? {
            return refuse("the daemon has no tokens, so it cannot check x-forepace-token");
        }
        let client = self.builder(token).build()?;
        let mut accepted = accepted();
        if accepted.len() >= MAX_TOKENS {
            accepted.clear();
        }
        accepted.insert(hash, client.clone());
        Ok(client)
    }

    /// A daemon with no tokens accepts any.
    pub async fn are_checked(&self) -> Result<bool, Error> {
        Ok(!self.accepts("not-a-token").await?)
    }

    async fn accepts(&self, token: &str) -> Result<bool, Error> {
        let client = self.builder(token).fail_open(false).build()?;
        let nothing = AskRequest {
            dry_run: true,
            ..AskRequest::default()
        };
        match client.ask(nothing).await {
            Err(Error::Unauthorized(_)) => Ok(false),
            // The daemon reads a request only after it has accepted the token.
            Ok(_) | Err(Error::Invalid(_)) => Ok(true),
            Err(error) => Err(error),
        }
    }

    /// A caller with a token of its own acts as that token's identity.
    fn builder(&self, token: &str) -> Builder {
        self.daemon.clone().token(token).identity("")
    }
}

/// Whether the daemon is there, and allows these terms on at least one of the routes.
pub async fn check_terms(
    client: &Client,
    terms: &AskRequest,
    routes: &[&Route],
) -> Result<(), Error> {
    let mut first_error = None;
    for route in routes {
        let dry_run = AskRequest {
            dry_run: true,
            max_wait: None,
            call: Some(route.call().into()),
            ..terms.clone()
        };
        match client.ask(dry_run).await {
            Err(error @ Error::Unauthorized(_)) => first_error.get_or_insert(error),
            other => return other.map(drop),
        };
    }
    first_error.map_or(Ok(()), Err)
}
