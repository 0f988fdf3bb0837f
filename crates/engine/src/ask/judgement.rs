//! What the judge makes of an intent.

use forepace_proto::{Explanation, RuleFailure, Shadow};
use smallvec::SmallVec;

use super::{
    promises::Spacing,
    queue::{Claim, Gate},
};
use crate::{Amount, Span, Time};

#[derive(Debug, Default)]
pub(crate) struct Judgement {
    pub outcome: Outcome,
    /// The index of the rule behind the outcome.
    pub rule: Option<usize>,
    /// It may pass a block, to bring a fresh reading from the provider.
    pub is_trial: bool,
    /// The paces that the intent counts against if it is approved.
    pub paces: SmallVec<[Pace; 2]>,
    /// The lines that it stands in if it is queued.
    pub claims: Vec<Claim>,
    pub shadow: Option<Shadow>,
    pub failures: Vec<RuleFailure>,
    pub explanations: Vec<Explanation>,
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

/// One reason why an intent cannot pass yet.
#[derive(Debug)]
pub(crate) struct Delay {
    pub until: Time,
    pub cause: Cause,
    /// An index into the intent's costs.
    pub pool: usize,
    /// Where the intent would wait in line. A rule's fixed wait has no line.
    pub gate: Option<Gate>,
    /// When `until` frees many at once, how much later this one's turn comes.
    pub stagger: Span,
    pub spacing: Option<Spacing>,
}

#[derive(Debug)]
pub(crate) enum Cause {
    /// Too little is left, once `ahead` is set aside for those in line before it.
    Spent {
        ahead: Amount,
    },
    /// What is left is held for more urgent work.
    Held(Amount),
    Paced,
    Rule,
    RuleFailed,
    /// The whole reason.
    Budget(String),
    /// A phrase that follows "POOL is ".
    Provider(String),
    /// The sidecar's slice is short. The intent is kept for `patience` even if it offered no wait.
    Fleet {
        why: String,
        patience: Span,
    },
}

/// A pace that a rule set on the pool at this index of the intent's costs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pace {
    pub pool: usize,
    /// The index of a rule with a rate of its own; otherwise the pace of the intent's urgency.
    pub rate_rule: Option<usize>,
}

impl Delay {
    pub fn new(until: Time, cause: Cause) -> Self {
        Self {
            until,
            cause,
            pool: 0,
            gate: None,
            stagger: Span::ZERO,
            spacing: None,
        }
    }

    pub(super) fn at(self, gate: Gate) -> Self {
        Self {
            gate: Some(gate),
            ..self
        }
    }
}

impl Judgement {
    /// An intent that waits for its own budget could not use the pool, so it is no demand on that.
    pub fn is_over_budget(&self) -> bool {
        matches!(&self.outcome, Outcome::Throttle(delay) if matches!(delay.cause, Cause::Budget(_)))
    }

    /// Keeps the stricter outcome: a denial, or else the longer delay.
    pub fn tighten(&mut self, outcome: Outcome, rule: Option<usize>) {
        let stricter = match (&self.outcome, &outcome) {
            (Outcome::Deny(_), _) | (Outcome::Throttle(_), Outcome::Approve) => false,
            (Outcome::Throttle(old), Outcome::Throttle(new)) => new.until > old.until,
            (Outcome::Approve, Outcome::Approve) => self.rule.is_none(),
            _ => true,
        };
        if stricter {
            (self.outcome, self.rule) = (outcome, rule);
        }
    }
}
