//! The interface of a strategy: it decides when each agent's call goes to the provider.

use forepace_engine::{Span, Time};

use super::{Error, plan::Size, provider::Reply};

/// Identifies one call through all its tries.
pub(super) type CallId = u64;

/// What a gate is told of a call. It reads the real cost only once the call has ended.
#[derive(Clone, Copy, Debug)]
pub(super) struct Request {
    pub id: CallId,
    /// An index into the plan's sources.
    pub source: usize,
    pub size: Size,
    /// How many of its tries the provider has not served.
    pub failures: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verdict {
    Approve,
    Throttle(Span),
    Deny,
}

/// An ask may be answered by a later step, so every step can give verdicts.
pub(super) type Verdicts = Vec<(CallId, Verdict)>;

pub(super) trait Gate {
    fn ask(&mut self, now: Time, call: Request, verdicts: &mut Verdicts) -> Result<(), Error>;

    /// An approved call has ended.
    fn report(
        &mut self,
        _now: Time,
        _call: Request,
        _reply: &Reply,
        _verdicts: &mut Verdicts,
    ) -> Result<(), Error> {
        Ok(())
    }

    /// A call will not ask again.
    fn forget(&mut self, _id: CallId) {}

    /// When `tick` is next due.
    fn deadline(&self) -> Option<Time> {
        None
    }

    fn tick(&mut self, _now: Time, _verdicts: &mut Verdicts) -> Result<(), Error> {
        Ok(())
    }
}
