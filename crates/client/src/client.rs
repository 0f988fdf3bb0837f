use std::{
    convert::Infallible,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use forepace_proto::{
    AdjustRequest, AdjustResponse, AskRequest, AskResponse, CancelRequest, CancelResponse,
    ExplainWaitsRequest, ExplainWaitsResponse, GetPoolRequest, GetPoolResponse,
    ListForecastsRequest, ListForecastsResponse, ListPoolsRequest, ListPoolsResponse,
    ListQueueRequest, ListQueueResponse, ListUsageRequest, ListUsageResponse, PauseRequest,
    PauseResponse, RenewRequest, RenewResponse, ReportRequest, ReportResponse, ResumeRequest,
    ResumeResponse, Verdict, WatchEventsRequest,
};
use tokio::time::{Instant, sleep};

use crate::{
    Builder, Error, Events, Lease, Urgency,
    connection::{Connection, Stub},
    outcome,
};

/// The longest that one of `acquire`'s asks waits in the daemon's queue.
const LONGEST_HOLD: Duration = Duration::from_secs(60);
/// A long wait can shrink, after a refund or a reload, so it is not slept through in one go.
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
const SHORTEST_PAUSE: Duration = Duration::from_millis(10);
/// A call that waits this long says why, so that it does not look hung.
const WARN_AFTER: Duration = Duration::from_secs(5);
const WARN_AGAIN_AFTER: Duration = Duration::from_secs(300);

/// What an intent or report is taken to say where it is silent.
#[derive(Clone, Debug, Default)]
pub(crate) struct Defaults {
    pub identity: String,
    pub scope: String,
    pub urgency: Urgency,
}

impl Defaults {
    fn fill(&self, identity: &mut String, scope: &mut String, request_id: &mut String) {
        for (field, default) in [(identity, &self.identity), (scope, &self.scope)] {
            if field.is_empty() {
                field.clone_from(default);
            }
        }
        if request_id.is_empty() {
            *request_id = format!("{:032x}", rand::random::<u128>());
        }
    }
}

/// A handle on one daemon. Clones are cheap and share a connection.
///
/// A request that fails in transit is sent again with the same `request_id`, so it takes effect
/// once even when the daemon restarts under it.
#[derive(Clone, Debug)]
pub struct Client {
    pub(crate) connection: Arc<Connection>,
    defaults: Arc<Defaults>,
    last_wait_warning: Arc<Mutex<Option<Instant>>>,
}

impl Client {
    pub(crate) fn new(connection: Connection, defaults: Defaults) -> Self {
        Self {
            connection: Arc::new(connection),
            defaults: Arc::new(defaults),
            last_wait_warning: Arc::default(),
        }
    }

    /// A client with the settings of [`Builder::from_env`].
    pub fn from_env() -> Result<Self, Error> {
        Builder::from_env()?.build()
    }

    /// Waits until the intent is approved: for at most its `max_wait`, or with no limit if it has
    /// none. Fails with [`Error::Throttled`] as soon as the expected wait is longer than that, and
    /// with [`Error::Denied`] on a denial. Dropping the future leaves the daemon's queue.
    ///
    /// After 5 s of waiting it logs a `tracing` warning with the reason, at most once in five minutes.
    pub async fn acquire(&self, intent: impl Into<AskRequest>) -> Result<Lease, Error> {
        let request = self.complete(intent.into());
        tokio::select! {
            biased;
            lease = self.wait_for_approval(request.clone()) => lease,
            never = self.warn_of_long_wait(request) => match never {},
        }
    }

    /// True once in a while, so that a batch does not log a warning for each of its calls.
    fn may_warn_of_wait(&self) -> bool {
        let mut last = (self.last_wait_warning.lock()).unwrap_or_else(PoisonError::into_inner);
        let due = last.is_none_or(|time| time.elapsed() >= WARN_AGAIN_AFTER);
        if due {
            *last = Some(Instant::now());
        }
        due
    }

    /// An ask in the daemon's queue has no answer yet, so a dry run fetches the reason.
    async fn warn_of_long_wait(&self, request: AskRequest) -> Infallible {
        sleep(WARN_AFTER).await;
        if !self.may_warn_of_wait() {
            return std::future::pending().await;
        }
        let dry_run = AskRequest {
            dry_run: true,
            max_wait: None,
            request_id: String::new(),
            ..request
        };
        let reason = match self.ask(dry_run).await {
            Ok(answer) if answer.verdict() == Verdict::Approve => "it is in the queue".to_owned(),
            Ok(answer) => answer.reason,
            Err(error) => error.to_string(),
        };
        tracing::warn!("a call has waited {WARN_AFTER:?} for forepace: {reason}");
        std::future::pending().await
    }

    async fn wait_for_approval(&self, mut request: AskRequest) -> Result<Lease, Error> {
        let patience = request.max_wait.map_or(Duration::MAX, |wait| wait.to_std());
        let start = Instant::now();
        let time_left = || patience.saturating_sub(start.elapsed());
        loop {
            request.max_wait = Some(time_left().min(LONGEST_HOLD).into());
            let answer = self.ask(request.clone()).await?;
            let wait = answer.wait.unwrap_or_default().to_std().max(SHORTEST_PAUSE);
            match answer.verdict() {
                Verdict::Approve => return Ok(Lease::keep(self, answer, request.lease_ttl)),
                Verdict::Throttle if wait <= time_left() => sleep(wait.min(LONGEST_PAUSE)).await,
                Verdict::Throttle => {
                    let AskResponse {
                        reason, fallbacks, ..
                    } = answer;
                    return Err(Error::Throttled {
                        reason,
                        wait,
                        fallbacks,
                    });
                }
                // Only an approval permits a call, so a verdict from a newer daemon does not.
                Verdict::Deny | Verdict::Unspecified => {
                    let AskResponse {
                        reason,
                        rule,
                        fallbacks,
                        ..
                    } = answer;
                    return Err(Error::Denied {
                        reason,
                        rule,
                        fallbacks,
                    });
                }
            }
        }
    }

    /// Asks once. Every verdict is `Ok`, and an approval's lease is yours to renew and end.
    pub async fn ask(&self, intent: impl Into<AskRequest>) -> Result<AskResponse, Error> {
        let request = &self.complete(intent.into());
        let hold = request.max_wait.unwrap_or_default().to_std();
        let start = Instant::now();
        let answer = self.connection.call(hold, |mut stub| async move {
            let mut request = request.clone();
            if !hold.is_zero() {
                request.max_wait = Some(hold.saturating_sub(start.elapsed()).into());
            }
            stub.ask(request).await
        });
        self.or_fail_open(answer.await, |error| AskResponse {
            verdict: Verdict::Approve.into(),
            reason: format!("let through ungoverned: {error}"),
            ..AskResponse::default()
        })
    }

    /// Settles a lease by its id, or records a call that was made without asking.
    ///
    /// Of the headers, only those about rate limits and caching leave the process, and the error's
    /// message is cut to 1,000 characters.
    pub async fn report(&self, mut report: ReportRequest) -> Result<ReportResponse, Error> {
        outcome::redact(&mut report);
        if report.lease_id.is_empty() {
            self.defaults.fill(
                &mut report.identity,
                &mut report.scope,
                &mut report.request_id,
            );
        }
        let answer = self.send(report, |mut stub, report| async move {
            stub.report(report).await
        });
        self.or_fail_open(answer.await, |_| ReportResponse::default())
    }

    /// Refunds a lease whose call was never made.
    pub async fn cancel(&self, request: CancelRequest) -> Result<CancelResponse, Error> {
        let answer = self.send(request, |mut stub, request| async move {
            stub.cancel(request).await
        });
        self.or_fail_open(answer.await, |_| CancelResponse::default())
    }

    /// Extends a lease whose call is still running.
    pub async fn renew(&self, request: RenewRequest) -> Result<RenewResponse, Error> {
        self.send(request, |mut stub, request| async move {
            stub.renew(request).await
        })
        .await
    }

    /// The pools, each with what is left and its forecast.
    pub async fn list_pools(&self, request: ListPoolsRequest) -> Result<ListPoolsResponse, Error> {
        self.send(request, |mut stub, request| async move {
            stub.list_pools(request).await
        })
        .await
    }

    /// The latest forecast of each pool, identity and scope.
    pub async fn list_forecasts(
        &self,
        request: ListForecastsRequest,
    ) -> Result<ListForecastsResponse, Error> {
        self.send(request, |mut stub, request| async move {
            stub.list_forecasts(request).await
        })
        .await
    }

    /// Who spent what over a period.
    pub async fn list_usage(&self, request: ListUsageRequest) -> Result<ListUsageResponse, Error> {
        self.send(request, |mut stub, request| async move {
            stub.list_usage(request).await
        })
        .await
    }

    /// One pool's count and forecast. An agent's token is enough for this.
    pub async fn get_pool(&self, request: GetPoolRequest) -> Result<GetPoolResponse, Error> {
        self.send(request, |mut stub, request| async move {
            stub.get_pool(request).await
        })
        .await
    }

    /// Who waits, for what and until when.
    pub async fn list_queue(&self, request: ListQueueRequest) -> Result<ListQueueResponse, Error> {
        self.send(request, |mut stub, request| async move {
            stub.list_queue(request).await
        })
        .await
    }

    /// Why an identity's calls were slow.
    pub async fn explain_waits(
        &self,
        request: ExplainWaitsRequest,
    ) -> Result<ExplainWaitsResponse, Error> {
        self.send(request, |mut stub, request| async move {
            stub.explain_waits(request).await
        })
        .await
    }

    /// Holds the calls of a provider, pool, identity or scope.
    pub async fn pause(&self, request: PauseRequest) -> Result<PauseResponse, Error> {
        self.send(request, |mut stub, request| async move {
            stub.pause(request).await
        })
        .await
    }

    /// Ends an operator's pause, or one that a provider's refusal caused.
    pub async fn resume(&self, request: ResumeRequest) -> Result<ResumeResponse, Error> {
        self.send(request, |mut stub, request| async move {
            stub.resume(request).await
        })
        .await
    }

    /// Corrects the count of a pool or a budget, or forgets a learned pool.
    pub async fn adjust(&self, request: AdjustRequest) -> Result<AdjustResponse, Error> {
        self.send(request, |mut stub, request| async move {
            stub.adjust(request).await
        })
        .await
    }

    /// The log's events, in order and each once, across restarts of the daemon.
    pub async fn watch_events(&self, request: WatchEventsRequest) -> Result<Events, Error> {
        Events::open(self.clone(), request).await
    }

    pub(crate) async fn send<R: Clone, T, F>(
        &self,
        request: R,
        rpc: impl Fn(Stub, R) -> F,
    ) -> Result<T, Error>
    where
        F: Future<Output = Result<tonic::Response<T>, tonic::Status>>,
    {
        self.connection
            .call(Duration::ZERO, |stub| rpc(stub, request.clone()))
            .await
    }

    fn complete(&self, mut request: AskRequest) -> AskRequest {
        self.defaults.fill(
            &mut request.identity,
            &mut request.scope,
            &mut request.request_id,
        );
        if request.urgency == i32::from(Urgency::Unspecified) {
            request.set_urgency(self.defaults.urgency);
        }
        if let Some(call) = &mut request.call {
            outcome::remove_query(call);
        }
        request
    }

    fn or_fail_open<T>(
        &self,
        answer: Result<T, Error>,
        instead: impl FnOnce(Error) -> T,
    ) -> Result<T, Error> {
        match answer {
            Err(error @ Error::Unreachable { .. }) if self.connection.fail_open => {
                Ok(instead(error))
            }
            answer => answer,
        }
    }
}
