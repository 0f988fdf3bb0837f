//! The workload. Each call is made twice, on separate copies of the API: once directly, and once
//! after asking the daemon.

use std::time::Duration;

use forepace_client::{Client, Error, Intent, Outcome, Urgency};
use futures_util::{StreamExt, stream::FuturesUnordered};
use reqwest::StatusCode;
use tokio::{
    sync::mpsc,
    time::{Instant, interval_at, sleep_until},
};

use super::{POOL, api};

pub struct Agent {
    pub name: &'static str,
    pub urgency: Urgency,
    pub calls_per_second: u32,
    /// When it starts, as a fraction of the run.
    pub starts_at: f64,
}

pub static AGENTS: [Agent; 3] = [
    Agent {
        name: "checkout",
        urgency: Urgency::Critical,
        calls_per_second: 2,
        starts_at: 0.0,
    },
    Agent {
        name: "assistant",
        urgency: Urgency::Normal,
        calls_per_second: 2,
        starts_at: 0.0,
    },
    Agent {
        name: "crawler",
        urgency: Urgency::Background,
        calls_per_second: 50,
        starts_at: 0.2,
    },
];

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Direct,
    Governed,
}

/// What became of one call.
pub enum Fate {
    Served,
    /// The API answered 429.
    Refused,
    /// The daemon did not approve it in time, for this reason, so it was not made.
    HeldBack(String),
}

pub struct Call {
    pub agent: &'static Agent,
    pub side: Side,
    pub fate: Fate,
}

pub struct Workload {
    http: reqwest::Client,
    direct_url: String,
    governed_url: String,
    governor: Client,
    window: Duration,
}

impl Workload {
    pub async fn new(limit: api::Limit, governor: Client) -> anyhow::Result<Self> {
        // reqwest needs a provider even for plain HTTP. The daemon may have installed it already.
        #[allow(deprecated, reason = "ring is the provider that the workspace builds")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        Ok(Self {
            http: reqwest::Client::builder()
                .no_proxy()
                .tls_certs_only([])
                .build()?,
            direct_url: api::start(limit).await?,
            governed_url: api::start(limit).await?,
            governor,
            window: limit.window,
        })
    }

    /// Calls at a steady rate, whatever became of earlier calls, until the window is nearly over.
    pub async fn run(
        &self,
        agent: &'static Agent,
        start: Instant,
        calls: mpsc::Sender<Call>,
    ) -> anyhow::Result<()> {
        // Stopping this early keeps a call that waits for approval inside the window.
        let end = start + self.window - self.patience() * 2;
        let first = start + self.window.mul_f64(agent.starts_at);
        let mut arrivals = interval_at(first, Duration::from_secs(1) / agent.calls_per_second);
        let mut running = FuturesUnordered::new();
        loop {
            tokio::select! {
                _ = arrivals.tick(), if Instant::now() < end => {
                    running.extend([Side::Direct, Side::Governed].map(|side| self.call(agent, side)));
                }
                Some(call) = running.next() => calls.send(call?).await?,
                () = sleep_until(end), if running.is_empty() => return Ok(()),
            }
        }
    }

    /// How long a call waits for approval.
    fn patience(&self) -> Duration {
        self.window / 120
    }

    async fn call(&self, agent: &'static Agent, side: Side) -> anyhow::Result<Call> {
        let fate = match side {
            Side::Direct => fate(self.http.get(&self.direct_url).send().await?)?,
            Side::Governed => self.call_governed(agent).await?,
        };
        Ok(Call { agent, side, fate })
    }

    async fn call_governed(&self, agent: &Agent) -> anyhow::Result<Fate> {
        let intent = Intent::new(POOL, 1.0)
            .identity(agent.name)
            .urgency(agent.urgency)
            .max_wait(self.patience());
        let lease = match self.governor.acquire(intent).await {
            Ok(lease) => lease,
            Err(Error::Throttled { reason, .. } | Error::Denied { reason, .. }) => {
                return Ok(Fate::HeldBack(reason));
            }
            Err(error) => return Err(error.into()),
        };
        let reply = self.http.get(&self.governed_url).send().await?;
        lease
            .report(
                Outcome::new()
                    .status(reply.status().as_u16())
                    .headers(reply.headers()),
            )
            .await?;
        fate(reply)
    }
}

fn fate(reply: reqwest::Response) -> anyhow::Result<Fate> {
    match reply.status() {
        StatusCode::OK => Ok(Fate::Served),
        StatusCode::TOO_MANY_REQUESTS => Ok(Fate::Refused),
        status => anyhow::bail!("the demo's API answered {status}"),
    }
}
