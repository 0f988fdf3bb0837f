//! What admission makes of an intent.

use forepace_proto::{Explanation, Hold, RuleFailure, Shadow};

use super::{
    hold::HeldFor,
    intent::Intent,
    lines::{Claim, WaitKey},
    pace::PaceCharge,
};
use crate::{Amount, Span, State, Time, meter::Meter, names::Name};

#[derive(Debug, Default)]
pub(crate) struct Decision {
    pub outcome: Outcome,
    /// The index of the rule behind the outcome.
    pub rule: Option<usize>,
    /// It may pass a block, to bring a fresh reading from the provider.
    pub is_probe: bool,
    /// The paces that it counts against if it is approved.
    pub paces: Vec<PaceCharge>,
    /// The lines that it stands in if it waits.
    pub claims: Vec<Standing>,
    pub shadow: Option<Shadow>,
    pub failures: Vec<RuleFailure>,
    pub explanations: Vec<Explanation>,
    pub holds: Vec<Hold>,
}

/// A claim in one line.
#[derive(Debug)]
pub(crate) struct Standing {
    pub key: WaitKey,
    pub claim: Claim,
    /// The line's returns can be foreseen, so a time in it can be promised.
    pub bookable: bool,
}

#[derive(Debug, Default)]
pub(crate) enum Outcome {
    #[default]
    Approve,
    Throttle(Delay),
    Deny(Denial),
}

#[derive(Debug)]
pub(crate) enum Denial {
    /// A rule, about the pool at this index of the intent's costs.
    Rule {
        pool: usize,
    },
    Because(String),
}

/// When an intent can pass, and the main reason that it cannot yet.
#[derive(Debug)]
pub(crate) struct Delay {
    pub until: Time,
    pub cause: Cause,
    /// An index into the intent's costs.
    pub pool: usize,
    /// What to watch for a change that could end the wait early. A rule's fixed wait has nothing.
    pub key: Option<WaitKey>,
    /// The wait is for slots or reservations, whose return can only be guessed.
    pub is_guess: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Cause {
    /// Too little is left, once `ahead` is set aside for those in line before it, and `headroom` for
    /// what the provider's readings do not show yet.
    Spent {
        ahead: Amount,
        headroom: Amount,
    },
    /// What is left is held for somebody else.
    Held(Amount, HeldFor),
    /// A rule spreads what is left until the reset.
    Paced,
    /// A rule's fixed wait or rate.
    Rule,
    RuleFailed,
    /// The id of a budget that has too little left.
    Budget(Name),
    /// It has come before the time that it was told, and could not go sooner.
    Booked,
    /// Every budget account is in use.
    NoAccount,
    /// An operator's pause, of every caller of the pool or only of some.
    Paused {
        /// What is paused, in words.
        calls: String,
        is_for_everybody: bool,
        has_end: bool,
    },
    /// A phrase that follows "POOL is ".
    Provider(String),
    /// The sidecar's slice is short. The intent is kept for `patience` even if it offered no wait.
    Fleet {
        why: String,
        patience: Span,
    },
}

impl Cause {
    /// Whether the wait is for a budget or a rule, and so would be there if the pool had room.
    pub fn is_callers_own(&self) -> bool {
        matches!(
            self,
            Self::Paced | Self::Rule | Self::RuleFailed | Self::Budget(_) | Self::NoAccount
        )
    }
}

impl Delay {
    /// The id and the count of the pool that it is about, if that has a limit.
    pub fn meter<'a>(&self, intent: &'a Intent, state: &'a State) -> Option<(&'a str, &'a Meter)> {
        let id = &intent.costs.get(self.pool)?.pool_id;
        Some((id, state.pool(id)?.meter.as_ref()?))
    }
}

impl Decision {
    pub fn delay(&self) -> Option<&Delay> {
        match &self.outcome {
            Outcome::Throttle(delay) => Some(delay),
            _ => None,
        }
    }

    /// An intent that is paused or waits for its own budget could not use the pool, so it is no demand on that.
    pub fn is_over_budget(&self) -> bool {
        self.delay().is_some_and(|delay| {
            matches!(
                delay.cause,
                Cause::Budget(_) | Cause::NoAccount | Cause::Paused { .. }
            )
        })
    }

    /// The first denial stands.
    pub(super) fn deny(&mut self, denial: Denial, rule: Option<usize>) {
        if !matches!(self.outcome, Outcome::Deny(_)) {
            (self.outcome, self.rule) = (Outcome::Deny(denial), rule);
        }
    }
}
