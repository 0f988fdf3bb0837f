//! What stands between the agents and the provider.

use forepace_engine::{Span, Time};

use super::{Error, plan::Arrival, provider::Reply};

/// Identifies one call through all its tries.
pub(super) type CallId = usize;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verdict {
    Approve,
    Throttle(Span),
    Deny,
}

/// An ask may be answered by a later step, so every step can give verdicts.
pub(super) type Verdicts = Vec<(CallId, Verdict)>;

pub(super) trait Gate {
    fn ask(
        &mut self,
        now: Time,
        id: CallId,
        call: &Arrival,
        verdicts: &mut Verdicts,
    ) -> Result<(), Error>;

    /// An approved call has ended.
    fn report(
        &mut self,
        _now: Time,
        _id: CallId,
        _reply: Reply,
        _verdicts: &mut Verdicts,
    ) -> Result<(), Error> {
        Ok(())
    }

    /// When `tick` is next due.
    fn deadline(&self) -> Option<Time> {
        None
    }

    fn tick(&mut self, _now: Time, _verdicts: &mut Verdicts) -> Result<(), Error> {
        Ok(())
    }
}
