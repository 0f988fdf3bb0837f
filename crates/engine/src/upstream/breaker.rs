//! What the provider's state means for an intent on one pool.

use forepace_proto::Refusal;

use crate::ledger::upstream::{Health, Pause};
use crate::{Amount, Kind, Span, State, Time, ledger::Pool, names::provider_of};

/// No block lasts longer than this without one call being let through to test it.
const TRIAL_GAP: Span = Span::HOUR;
const UNPAID_TRIAL_GAP: Span = Span::seconds(900);
const DEGRADED_TRIAL_GAP: Span = Span::seconds(5);
pub(crate) enum Admission {
    Open,
    /// One call that tests a block, and so passes the pool's limit and the built-in rules.
    Probe,
    /// Until when, and a phrase that follows "POOL is ".
    Wait(Time, String),
    Deny(String),
}

#[derive(Clone, Copy)]
pub(crate) struct CircuitBreaker<'a> {
    pub(super) state: &'a State,
    pub(super) id: &'a str,
    pub(super) pool: &'a Pool,
    provider: Option<&'a Health>,
    pub(super) now: Time,
}

impl<'a> CircuitBreaker<'a> {
    pub fn new(state: &'a State, id: &'a str, pool: &'a Pool, now: Time) -> Self {
        let provider = (!state.providers.is_empty()).then(|| state.providers.get(provider_of(id)));
        Self {
            state,
            id,
            pool,
            provider: provider.flatten().map(|provider| &provider.health),
            now,
        }
    }

    fn healths(&self) -> impl Iterator<Item = &'a Health> {
        self.provider.into_iter().chain([&self.pool.health])
    }

    pub fn is_degraded(&self) -> bool {
        self.state.is_degraded(self.id, self.pool, self.now)
    }

    /// Every few seconds one intent sees a healthy pool, so that no rule can make safe mode last.
    pub fn is_in_safe_mode(&self) -> bool {
        self.healths().any(|health| {
            let quiet_for = self.now - health.last_call_at.max(health.failed_at);
            health.is_degraded(self.now) && quiet_for < DEGRADED_TRIAL_GAP
        })
    }

    /// `ahead` is how many wait in the pool's line before this intent.
    pub fn admit(&self, cost: Amount, ahead: usize) -> Admission {
        let mut trial = self.is_count_in_doubt();
        let mut wait: Option<(Time, String)> = None;
        for health in self.healths() {
            let Some(pause) = health.pause.filter(|pause| self.now < pause.ramp_end()) else {
                continue;
            };
            let quiet_for = self.now - health.last_call_at.max(pause.since);
            let tested = match pause.refusal() {
                Refusal::OutOfMoney => quiet_for >= UNPAID_TRIAL_GAP,
                Refusal::QuotaSpent => quiet_for >= TRIAL_GAP || self.is_disputed(),
                _ => quiet_for >= TRIAL_GAP,
            };
            if self.now < pause.until && tested {
                trial |= pause.refusal() == Refusal::QuotaSpent;
            } else if self.now < pause.until && pause.refusal() == Refusal::OutOfMoney {
                return Admission::Deny(format!("{} is {}", self.id, self.describe(&pause)));
            } else {
                let turn = pause.turn(health.last_call_at, ahead, self.now);
                wait = wait.max((turn > self.now).then(|| (turn, self.describe(&pause))));
            }
        }
        match wait
            .or_else(|| self.learning(cost, ahead))
            .or_else(|| self.after_reset(cost))
        {
            Some((until, why)) => Admission::Wait(until, why),
            None if trial || ahead == 0 && self.needs_a_reading(cost) => Admission::Probe,
            None => Admission::Open,
        }
    }

    fn is_disputed(&self) -> bool {
        let trial_at = self.pool.upstream.reconciler.trial_at;
        trial_at.is_some_and(|at| self.pool.health.last_call_at < at && at <= self.now)
    }

    /// With no calls there are no readings, so a count that was last seen spent could never end early.
    fn is_count_in_doubt(&self) -> bool {
        let (Some(observed_at), Some(meter)) = (self.pool.upstream.observed_at, &self.pool.meter)
        else {
            return false;
        };
        let quiet_for = self.now - observed_at.max(self.pool.health.last_call_at);
        let spent = || {
            let fullest = self.pool.upstream.reconciler.fullest();
            meter.kind() == Kind::Fixed && fullest.is_some_and(|c| c.used >= meter.limit())
        };
        self.is_disputed() || quiet_for >= TRIAL_GAP && spent()
    }

    /// Calls in flight while the limit is unknown, and whether that has been widened. Once enough
    /// replies have come without one, each adds a call, and each refusal takes half away.
    fn learning_calls(&self) -> (u32, bool) {
        let settings = self.state.settings.providers.get(provider_of(self.id));
        let first = settings.map_or(1, |settings| settings.learning_calls());
        let extra = (self.pool.upstream.unannounced).saturating_sub(first.saturating_mul(2));
        (first.saturating_add(extra), extra > 0)
    }

    fn learning(&self, cost: Amount, ahead: usize) -> Option<(Time, String)> {
        // A cost of nothing only asks for a forecast, and there is none yet.
        if self.pool.meter.is_some() || cost == Amount::ZERO {
            return None;
        }
        let busy = self.pool.open_leases + ahead >= self.learning_calls().0 as usize;
        let soon = self.pool.usual_hold().max(Span::millis(20));
        busy.then(|| (self.now + soon, self.describe_learning()))
    }

    /// Why calls are held for the provider's sake. Empty when they are not.
    pub fn notice(&self) -> String {
        let pauses = self.healths().filter_map(|health| health.pause);
        let pause = (pauses.filter(|pause| self.now < pause.ramp_end())).max_by_key(|p| p.until);
        let degraded = "degraded, because the provider keeps failing";
        let parts = [
            pause.map(|pause| self.describe(&pause)),
            self.is_degraded().then(|| degraded.to_owned()),
            self.pool.meter.is_none().then(|| self.describe_learning()),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join("; ")
    }

    fn describe(&self, pause: &Pause) -> String {
        let why = match pause.refusal() {
            _ if self.now >= pause.until => return "resuming gently after a refusal".into(),
            Refusal::OutOfMoney => {
                return "closed for a billing reason: the account is out of money; \
                        reload the config once it is paid"
                    .into();
            }
            Refusal::QuotaSpent => "says that the quota is spent",
            Refusal::Overload => "is overloaded",
            _ => "refused a call under a limit that its replies do not show",
        };
        format!("paused for {}: the provider {why}", pause.until - self.now)
    }

    fn describe_learning(&self) -> String {
        match self.learning_calls() {
            (calls, false) => format!("learning its limit, {calls} calls at a time"),
            (calls, true) => format!(
                "taking {calls} calls at a time, as no reported reply has stated a limit; \
                 report the headers or declare the limit in the config"
            ),
        }
    }
}
