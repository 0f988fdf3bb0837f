use std::time::Duration;

use forepace_proto::{self as proto, AskResponse, CancelRequest, RenewRequest, ReportRequest};
use tokio::{sync::oneshot, task::JoinHandle, time::sleep};

use crate::{Client, Error};

/// Renewing this often in a lease's life leaves room for one renewal to fail.
const RENEWALS_PER_TTL: u32 = 3;
const SHORTEST_RENEWAL: Duration = Duration::from_millis(50);

/// Permission for one call. A background task renews it for as long as it is held.
///
/// Dropping it, as an early return or a panic does, settles it at its estimate: the call may have
/// been made, so the cost stays spent, and its concurrency slots are freed. If the runtime stops
/// before that report is sent, the lease expires in the daemon with the same effect.
#[derive(Debug)]
#[must_use = "dropping a lease settles it at once"]
pub struct Lease {
    approval: AskResponse,
    keeper: Option<Keeper>,
}

/// The task that renews the lease and then ends it. Ending it there means that it still ends when
/// the caller's future is dropped halfway.
#[derive(Debug)]
struct Keeper {
    client: Client,
    end: oneshot::Sender<Ending>,
    task: JoinHandle<Result<(), Error>>,
}

#[derive(Debug)]
enum Ending {
    Report(Box<ReportRequest>),
    Cancel,
}

impl Lease {
    pub(crate) fn keep(
        client: &Client,
        approval: AskResponse,
        lease_ttl: Option<proto::Duration>,
    ) -> Self {
        let keeper = (!approval.lease_id.is_empty()).then(|| {
            let (end, ending) = oneshot::channel();
            let renewal = RenewRequest {
                lease_id: approval.lease_id.clone(),
                lease_ttl,
            };
            let ttl = approval.lease_ttl.unwrap_or_default().to_std();
            Keeper {
                client: client.clone(),
                end,
                task: tokio::spawn(keep(client.clone(), renewal, ttl, ending)),
            }
        });
        Self { approval, keeper }
    }

    /// The lease's id. There is none when the call was let through by
    /// [`Builder::fail_open`](crate::Builder::fail_open), and then ending it does nothing.
    pub fn id(&self) -> Option<&str> {
        self.keeper
            .as_ref()
            .map(|_| self.approval.lease_id.as_str())
    }

    /// The daemon's answer, with its reason and each pool's outlook.
    pub fn approval(&self) -> &AskResponse {
        &self.approval
    }

    /// A stream's status and headers have come. The daemon reads them at once, and the lease stays
    /// open until [`Self::report`] gives the usage. That last report leaves the headers out.
    pub async fn report_headers(&self, outcome: impl Into<ReportRequest>) -> Result<(), Error> {
        let Some(keeper) = &self.keeper else {
            return Ok(());
        };
        let report = ReportRequest {
            lease_id: self.approval.lease_id.clone(),
            in_progress: true,
            ..outcome.into()
        };
        keeper.client.report(report).await.map(drop)
    }

    /// The call was made. Takes an [`Outcome`](crate::Outcome).
    pub async fn report(self, outcome: impl Into<ReportRequest>) -> Result<(), Error> {
        self.end(Ending::Report(Box::new(outcome.into()))).await
    }

    /// The call was never made, so its costs go back.
    pub async fn cancel(self) -> Result<(), Error> {
        self.end(Ending::Cancel).await
    }

    async fn end(self, ending: Ending) -> Result<(), Error> {
        let Some(Keeper { end, task, .. }) = self.keeper else {
            return Ok(());
        };
        // The task is gone only if its runtime is, which awaiting it reports.
        let _ = end.send(ending);
        let stopped = |_| Error::Settings("the runtime that held the lease has stopped".to_owned());
        task.await.map_err(stopped)?
    }
}

async fn keep(
    client: Client,
    renewal: RenewRequest,
    ttl: Duration,
    ending: oneshot::Receiver<Ending>,
) -> Result<(), Error> {
    let ending = tokio::select! {
        ending = ending => ending.unwrap_or_else(|_dropped| Ending::Report(Box::default())),
        never = renew(&client, &renewal, ttl) => match never {},
    };
    let lease_id = renewal.lease_id;
    match ending {
        Ending::Report(report) => client
            .report(ReportRequest {
                lease_id,
                ..*report
            })
            .await
            .map(drop),
        Ending::Cancel => client.cancel(CancelRequest { lease_id }).await.map(drop),
    }
}

async fn renew(
    client: &Client,
    renewal: &RenewRequest,
    mut ttl: Duration,
) -> std::convert::Infallible {
    loop {
        sleep(SHORTEST_RENEWAL.max(ttl / RENEWALS_PER_TTL)).await;
        match client.renew(renewal.clone()).await {
            Ok(answer) if answer.applied => ttl = answer.lease_ttl.unwrap_or_default().to_std(),
            // It has ended, but a late report can still correct its cost.
            Ok(_) => return std::future::pending().await,
            Err(error) => {
                tracing::warn!(%error, lease_id = renewal.lease_id, "cannot renew a lease")
            }
        }
    }
}
