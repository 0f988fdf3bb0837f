//! What goes into the engine and what comes out.

use std::sync::Arc;

use forepace_proto::{AskResponse, CancelResponse, Event, RenewResponse, ReportResponse};

use crate::{CheckedSettings, ForecastResult, Grant, Rejection, fleet::SyncReply};

/// Names one call until it is answered. The shell chooses it and never uses it twice.
pub type CallerId = u64;

/// An ask, report, cancel or renewal, not yet checked.
pub type Call = forepace_proto::exchange_request::Call;

#[derive(Debug)]
#[allow(clippy::large_enum_variant, reason = "nearly every command is a call")]
pub enum Command {
    /// Gets exactly one answer, unless it is abandoned: now, or from the queue with a later command.
    Call {
        caller: CallerId,
        call: Call,
        grant: Option<Arc<Grant>>,
    },
    /// The caller went away. If it is waiting, it leaves the queue uncharged.
    Abandon(CallerId),
    Configure(CheckedSettings),
    /// The results of one batch of [`crate::Engine::forecast_jobs`].
    Forecasted(Vec<ForecastResult>),
    /// A poll of this provider's quota endpoint has ended.
    Polled(String, Box<forepace_providers::Poll>),
    /// The results of one batch of [`crate::Engine::fleet_requests`]: a reply, or why there is none.
    Synced(Vec<Result<SyncReply, String>>),
    /// A poller of this provider is running. In a fleet, only such a sidecar is chosen to poll.
    OfferToPoll(String),
    /// The system clock less the engine's has been measured as this.
    ClockOffset(crate::Span),
    /// Nothing but time has passed.
    Tick,
    /// The daemon is stopping: throttle every waiter, queue no more, and give back the slices.
    Drain,
}

/// The answers may be sent only once the events are in the log.
#[derive(Debug, Default)]
pub struct Output {
    pub events: Vec<Event>,
    pub answers: Vec<(CallerId, Result<Answer, Rejection>)>,
}

#[derive(Clone, Debug, PartialEq)]
#[expect(
    clippy::large_enum_variant,
    reason = "a box would cost every ask an allocation"
)]
pub enum Answer {
    Ask(AskResponse),
    Report(ReportResponse),
    Cancel(CancelResponse),
    Renew(RenewResponse),
}
