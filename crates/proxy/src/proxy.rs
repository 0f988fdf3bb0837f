//! The proxy's settings and shared state, and its life from start to shutdown.

use std::{sync::Arc, time::Duration};

use forepace_client::{Builder, Client, Error};
use forepace_proto::AskRequest;
use tokio::{
    net::{TcpListener, UnixListener},
    time::timeout,
};
use tokio_util::{sync::CancellationToken, task::TaskTracker};

use crate::{
    Access, Route, Totals,
    buffer::Memory,
    connect::Upstreams,
    github::{Cache, Hosts},
    guard::{Tokens, check_terms},
    limits::{CACHE_BYTES, REPLY_MEMORY_BYTES, REQUEST_MEMORY_BYTES},
    listen::{Entrance, accept},
    notices::Notices,
    totals::Tally,
};

/// How long the last reports may take to reach the daemon. After that their leases expire.
const REPORT_GRACE: Duration = Duration::from_secs(5);

pub struct Settings {
    /// How to reach the daemon, and whether to fail open.
    pub daemon: Builder,
    /// The identity, scope, urgency and labels of a call whose headers do not say. Its `max_wait`
    /// replaces the proxy's guess of how long a client waits.
    pub terms: AskRequest,
    /// The identity to use if neither `terms` nor the token names one.
    pub fallback_identity: String,
    /// Govern calls that are made with a Claude or ChatGPT plan login.
    pub plan_logins: bool,
    /// Shows the user one line.
    pub notify: fn(&str),
}

pub struct Proxy {
    pub(crate) client: Client,
    pub(crate) tokens: Tokens,
    pub(crate) terms: AskRequest,
    pub(crate) plan_logins: bool,
    pub(crate) upstreams: Upstreams,
    pub(crate) cache: Cache,
    pub(crate) request_memory: Memory,
    pub(crate) reply_memory: Memory,
    pub(crate) notices: Notices,
    pub(crate) tally: Tally,
    pub(crate) connections: TaskTracker,
    pub(crate) reports: TaskTracker,
    /// No more requests are taken.
    pub(crate) closing: CancellationToken,
    /// The calls that are still open are cut.
    pub(crate) closed: CancellationToken,
}

impl Proxy {
    /// Fails if the daemon does not allow the terms, or is away and the client does not fail open.
    pub async fn start(settings: Settings, routes: &[&Route]) -> Result<Arc<Self>, Error> {
        let client = settings.daemon.clone().build()?;
        let mut terms = settings.terms;
        let unnamed = terms.identity.is_empty();
        if unnamed {
            terms.identity = settings.fallback_identity;
        }
        match check_terms(&client, &terms, routes).await {
            // An agent's token has an identity of its own, and not every file name can be one.
            Err(Error::Unauthorized(_) | Error::Invalid(_)) if unnamed => {
                terms.identity.clear();
                check_terms(&client, &terms, routes).await?;
            }
            checked => checked?,
        }
        Self::new(
            client,
            Settings {
                terms,
                fallback_identity: String::new(),
                ..settings
            },
        )
    }

    /// For listeners whose callers bring their own tokens. Fails unless the daemon checks them.
    pub async fn start_for_tokens(settings: Settings) -> Result<Arc<Self>, Error> {
        let proxy = Self::new(settings.daemon.clone().build()?, settings)?;
        if !proxy.tokens.are_checked().await? {
            return Err(Error::Settings(
                "to listen beyond loopback the proxy needs a daemon with tokens; make one with \
                 `forepace token NAME`"
                    .to_owned(),
            ));
        }
        Ok(proxy)
    }

    fn new(client: Client, settings: Settings) -> Result<Arc<Self>, Error> {
        let upstreams = Upstreams::from_env()
            .map_err(|error| Error::Settings(format!("cannot set up TLS: {error}")))?;
        Ok(Arc::new(Self {
            client,
            tokens: Tokens::new(settings.daemon),
            terms: settings.terms,
            plan_logins: settings.plan_logins,
            upstreams,
            cache: Cache::new(CACHE_BYTES),
            request_memory: Memory::new(REQUEST_MEMORY_BYTES),
            reply_memory: Memory::new(REPLY_MEMORY_BYTES),
            notices: Notices::new(settings.notify),
            tally: Tally::default(),
            connections: TaskTracker::new(),
            reports: TaskTracker::new(),
            closing: CancellationToken::new(),
            closed: CancellationToken::new(),
        }))
    }

    /// Serves as the base URL of one provider, in the background.
    pub fn serve(self: &Arc<Self>, listener: TcpListener, route: Route, access: Access) {
        let entrance = Entrance::Tcp(route, access);
        tokio::spawn(accept(self.clone(), entrance, move |context| {
            listener.poll_accept(context)
        }));
    }

    /// Serves as `gh`'s `http_unix_socket`, in the background. Calls to the `other_hosts` that it
    /// is logged in to are passed on ungoverned.
    pub fn serve_gh(self: &Arc<Self>, socket: UnixListener, api: Route, other_hosts: Vec<String>) {
        let entrance = Entrance::Gh(Hosts::new(api, other_hosts));
        tokio::spawn(accept(self.clone(), entrance, move |context| {
            socket.poll_accept(context)
        }));
    }

    /// Stops listening, lets open calls run until `patience` ends, and settles them all.
    pub async fn shut_down(&self, patience: impl Future) -> Totals {
        self.closing.cancel();
        self.connections.close();
        tokio::select! {
            () = self.connections.wait() => {}
            _ = patience => self.closed.cancel(),
        }
        self.connections.wait().await;
        self.reports.close();
        let _ = timeout(REPORT_GRACE, self.reports.wait()).await;
        self.tally.totals()
    }
}
