//! What goes into the engine and what comes out.

use std::sync::Arc;

use forepace_proto::{AskResponse, CancelResponse, Event, RenewResponse, ReportResponse, Urgency};

use crate::{
    CheckedSettings, ForecastResult,
    fleet::SyncReply,
    names::{ANONYMOUS, check_identity},
};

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
    /// Nothing but time has passed.
    Tick,
    /// The daemon is stopping: throttle every waiter, queue no more, and give back the slices.
    Drain,
}

/// The bounds that an agent's token sets.
#[derive(Clone, Debug, PartialEq)]
pub struct Grant {
    pub identity: String,
    pub max_urgency: Urgency,
    /// Any provider when absent.
    pub providers: Option<Vec<String>>,
}

/// The answers may be sent only once the events are in the log.
#[derive(Debug, Default)]
pub struct Output {
    pub events: Vec<Event>,
    pub answers: Vec<(CallerId, Result<Answer, Rejection>)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Answer {
    Ask(AskResponse),
    Report(ReportResponse),
    Cancel(CancelResponse),
    Renew(RenewResponse),
}

/// A call that was not decided at all, and changed nothing.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct Rejection {
    pub kind: RejectionKind,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RejectionKind {
    Invalid,
    NotFound,
    Forbidden,
    Overloaded,
}

impl RejectionKind {
    pub(crate) fn at(self, field: &str, problem: impl std::fmt::Display) -> Rejection {
        Rejection {
            kind: self,
            message: format!("{field}: {problem}"),
        }
    }
}

/// Names the field that a failed check was about.
pub(crate) fn valid<T>(field: &str, checked: Result<T, String>) -> Result<T, Rejection> {
    checked.map_err(|problem| RejectionKind::Invalid.at(field, problem))
}

impl Grant {
    /// The identity that a call acts as.
    pub(crate) fn identity(grant: Option<&Self>, given: String) -> Result<String, Rejection> {
        valid("identity", check_identity(&given))?;
        match grant {
            Some(grant) if given.is_empty() => Ok(grant.identity.clone()),
            Some(grant) if given != grant.identity => {
                let problem = format!("this token acts as {:?} only", grant.identity);
                Err(RejectionKind::Forbidden.at("identity", problem))
            }
            None if given.is_empty() => Ok(ANONYMOUS.into()),
            _ => Ok(given),
        }
    }

    pub(crate) fn allow_provider(grant: Option<&Self>, provider: &str) -> Result<(), Rejection> {
        let allowed = grant.and_then(|grant| grant.providers.as_ref());
        if allowed.is_some_and(|names| !names.iter().any(|name| name == provider)) {
            let problem = format!("this token may not use {provider:?}");
            return Err(RejectionKind::Forbidden.at("provider", problem));
        }
        Ok(())
    }
}
