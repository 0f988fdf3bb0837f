//! A chat and a batch job. Both run twice, on separate copies of the API: once retrying each 429
//! when the API says to, and once asking the daemon first.

use std::{
    sync::atomic::{AtomicU32, Ordering},
    time::Duration,
};

use forepace_client::{Client, Error, Intent, Lease, Outcome, Urgency};
use forepace_proto::AskRequest;
use futures_util::future::try_join_all;
use reqwest::{Response, StatusCode, header::RETRY_AFTER};
use tokio::{
    sync::mpsc,
    time::{Instant, sleep, sleep_until},
};

use super::{
    POOL, WINDOWS,
    api::{self, Limit},
};

/// The part of each window's quota that the chat uses.
pub const CHAT_SHARE: f64 = 0.15;
/// The size of the batch, in windows' quotas.
const BATCH_WINDOWS: u32 = 3;
const BATCH_WORKERS: usize = 8;
/// When the batch starts, in windows. The daemon needs about one to learn the chat's demand.
const BATCH_START: f64 = 1.2;

#[derive(Clone, Copy, PartialEq)]
pub enum Caller {
    Chat,
    Batch,
}

impl Caller {
    pub fn name(self) -> &'static str {
        match self {
            Self::Chat => "chat",
            Self::Batch => "batch",
        }
    }

    fn urgency(self) -> Urgency {
        match self {
            Self::Chat => Urgency::High,
            Self::Batch => Urgency::Background,
        }
    }

    pub fn calls(self, limit: Limit) -> u32 {
        match self {
            Self::Chat => (f64::from(limit.calls * WINDOWS) * CHAT_SHARE) as u32,
            Self::Batch => limit.calls * BATCH_WINDOWS,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Direct,
    Governed,
}

pub enum Step {
    /// The API answered 429, and the call will be sent again.
    Refused,
    /// The daemon made the call wait, for this reason.
    HeldBack(String),
    /// The attempt that succeeded was sent after this wait.
    Served { wait: Duration },
    /// The caller's last call has ended, this long after its first began.
    Finished { after: Duration },
}

pub struct Progress {
    pub side: Side,
    pub caller: Caller,
    pub step: Step,
}

/// One side of the comparison.
pub struct Workload {
    side: Side,
    limit: Limit,
    http: reqwest::Client,
    url: String,
    governor: Client,
    progress: mpsc::Sender<Progress>,
}

impl Workload {
    pub async fn new(
        side: Side,
        limit: Limit,
        governor: Client,
        progress: mpsc::Sender<Progress>,
    ) -> anyhow::Result<Self> {
        // reqwest needs a provider even for plain HTTP. The daemon may have installed it already.
        #[allow(deprecated, reason = "ring is the provider that the workspace builds")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        Ok(Self {
            side,
            limit,
            http: reqwest::Client::builder()
                .no_proxy()
                .tls_certs_only([])
                .build()?,
            url: api::start(limit).await?,
            governor,
            progress,
        })
    }

    pub async fn run(self) -> anyhow::Result<()> {
        tokio::try_join!(self.chat(), self.batch()).map(drop)
    }

    /// Calls at a steady rate, whatever became of earlier calls.
    async fn chat(&self) -> anyhow::Result<()> {
        let (start, calls) = (Instant::now(), Caller::Chat.calls(self.limit));
        let gap = self.limit.window * WINDOWS / calls;
        try_join_all((0..calls).map(async |number| {
            sleep_until(start + gap * number).await;
            self.call(Caller::Chat).await
        }))
        .await?;
        let after = start.elapsed();
        self.tell(Caller::Chat, Step::Finished { after }).await
    }

    /// Each worker makes its next call as soon as its last has ended.
    async fn batch(&self) -> anyhow::Result<()> {
        sleep(self.limit.window.mul_f64(BATCH_START)).await;
        let (start, taken) = (Instant::now(), AtomicU32::new(0));
        try_join_all((0..BATCH_WORKERS).map(async |_| {
            while taken.fetch_add(1, Ordering::Relaxed) < Caller::Batch.calls(self.limit) {
                self.call(Caller::Batch).await?;
            }
            anyhow::Ok(())
        }))
        .await?;
        let after = start.elapsed();
        self.tell(Caller::Batch, Step::Finished { after }).await
    }

    async fn call(&self, caller: Caller) -> anyhow::Result<()> {
        let start = Instant::now();
        loop {
            let lease = match self.side {
                Side::Direct => None,
                Side::Governed => Some(self.approval(caller).await?),
            };
            let wait = start.elapsed();
            let reply = self.http.get(&self.url).send().await?;
            if let Some(lease) = lease {
                let outcome = Outcome::new().status(reply.status().as_u16());
                lease.report(outcome.headers(reply.headers())).await?;
            }
            match reply.status() {
                StatusCode::OK => return self.tell(caller, Step::Served { wait }).await,
                StatusCode::TOO_MANY_REQUESTS => self.tell(caller, Step::Refused).await?,
                status => anyhow::bail!("the demo's API answered {status}"),
            }
            sleep(retry_after(&reply).unwrap_or(self.limit.window)).await;
        }
    }

    /// Asks once without waiting, only to learn whether the call is held back, and why.
    async fn approval(&self, caller: Caller) -> anyhow::Result<Lease> {
        let intent = Intent::new(POOL, 1.0).identity(caller.name());
        let ask = AskRequest {
            request_id: format!("{:032x}", rand::random::<u128>()),
            ..intent.urgency(caller.urgency()).into()
        };
        let at_once = AskRequest {
            max_wait: Some(Duration::ZERO.into()),
            ..ask.clone()
        };
        match self.governor.acquire(at_once).await {
            Err(Error::Throttled { reason, .. }) => {
                self.tell(caller, Step::HeldBack(reason)).await?;
                Ok(self.governor.acquire(ask).await?)
            }
            answer => Ok(answer?),
        }
    }

    async fn tell(&self, caller: Caller, step: Step) -> anyhow::Result<()> {
        let side = self.side;
        Ok(self.progress.send(Progress { side, caller, step }).await?)
    }
}

fn retry_after(reply: &Response) -> Option<Duration> {
    let seconds = reply.headers().get(RETRY_AFTER)?.to_str().ok()?;
    Duration::try_from_secs_f64(seconds.parse().ok()?).ok()
}
