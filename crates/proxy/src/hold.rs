//! Holds a call until the daemon approves it or its client is about to time out.

use std::time::Duration;

use forepace_client::{Client, Error, Lease};
use forepace_proto::AskRequest;
use http::{HeaderMap, header::RETRY_AFTER};
use tokio::time::{Instant, sleep};

use crate::{Proxy, headers::text, limits::MAX_HOLD, notices::Topic};

/// A shorter wait is not reported to the user.
const SILENT_WAIT: Duration = Duration::from_secs(2);
/// How often to ask again while the expected wait is longer than the client has left.
const ASK_AGAIN: Duration = Duration::from_secs(5);
/// The least pause after a 429. It doubles with each one, so a call is resent only a few times.
const FIRST_BACKOFF: Duration = Duration::from_millis(100);
const LONGEST_BACKOFF: Duration = Duration::from_secs(30);

/// One call's requests to the daemon, over all its attempts.
pub struct Hold<'a> {
    proxy: &'a Proxy,
    client: Client,
    ask: AskRequest,
    deadline: Instant,
    backoff: Duration,
}

impl<'a> Hold<'a> {
    pub fn new(proxy: &'a Proxy, client: Client, ask: AskRequest, deadline: Instant) -> Self {
        Self {
            proxy,
            client,
            ask,
            deadline,
            backoff: FIRST_BACKOFF,
        }
    }

    /// Waits until the deadline even when the daemon expects a longer wait. A refund can shorten
    /// that wait, and a client that retries only twice would use up its tries at once. But a wait
    /// that is longer than any hold, as for a day's budget, is passed on.
    pub async fn first(&self) -> Result<Lease, Error> {
        let ask = self.attempt();
        self.waiting(async {
            loop {
                match self.acquire(&ask).await {
                    Err(Error::Throttled { wait, .. })
                        if wait <= MAX_HOLD && !self.time_left().is_zero() =>
                    {
                        sleep(self.time_left().min(ASK_AGAIN)).await;
                    }
                    answer => return answer,
                }
            }
        })
        .await
    }

    /// Waits out the provider's 429. Gives up at once if that cannot be done by the deadline.
    pub async fn again(&mut self, refusal: &HeaderMap) -> Option<Lease> {
        let pause = advised_wait(refusal).unwrap_or_default().max(self.backoff);
        self.backoff = LONGEST_BACKOFF.min(self.backoff * 2);
        if pause >= self.time_left() {
            return None;
        }
        let approval = self.waiting(async {
            sleep(pause).await;
            self.acquire(&self.attempt()).await
        });
        approval.await.ok()
    }

    /// Each attempt is charged once and counted as demand once, however often it asks.
    fn attempt(&self) -> AskRequest {
        AskRequest {
            request_id: format!("{:032x}", rand::random::<u128>()),
            ..self.ask.clone()
        }
    }

    async fn acquire(&self, ask: &AskRequest) -> Result<Lease, Error> {
        let ask = AskRequest {
            max_wait: Some(self.time_left().into()),
            ..ask.clone()
        };
        self.client.acquire(ask).await
    }

    fn time_left(&self) -> Duration {
        self.deadline.saturating_duration_since(Instant::now())
    }

    /// Counts the time that `approval` takes, and tells the user why if it is long.
    async fn waiting<T>(&self, approval: impl Future<Output = T>) -> T {
        let _held = self.proxy.tally.hold();
        let explain = async {
            sleep(SILENT_WAIT).await;
            Box::pin(self.proxy.notices.tell(Topic::Waiting, self.reason())).await;
            std::future::pending().await
        };
        tokio::select! {
            biased;
            answer = approval => answer,
            never = explain => never,
        }
    }

    /// The daemon says nothing while it holds an ask, so a dry run fetches the reason.
    async fn reason(&self) -> Option<String> {
        let dry_run = AskRequest {
            dry_run: true,
            max_wait: None,
            ..self.ask.clone()
        };
        let answer = self.client.ask(dry_run).await.ok()?;
        answer.wait.map(|_| format!("waiting: {}", answer.reason))
    }
}

/// The daemon reads every other form of advice, and holds the next ask for it. These two are read
/// here as well, so that they are obeyed while failing open.
fn advised_wait(headers: &HeaderMap) -> Option<Duration> {
    let read = |name: &str, per_second: f64| {
        let number: f64 = text(headers, name).parse().ok()?;
        let wait = Duration::try_from_secs_f64(number / per_second).ok();
        wait.filter(|wait| !wait.is_zero())
    };
    read("retry-after-ms", 1000.0).or_else(|| read(RETRY_AFTER.as_str(), 1.0))
}
