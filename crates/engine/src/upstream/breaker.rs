//! The circuit breaker: what the provider's state means for an intent on one pool.
//!
//! A pause, a spent count and a hold all rest on what the provider last said, and stop the calls
//! that could bring news. So after a quiet spell one call passes as a probe, if it is cheap enough.

use forepace_proto::{CallEstimate, Refusal};
use forepace_providers::FREE_MODELS;

use crate::{
    Amount, Span, State, Time, Urgency,
    ledger::{
        Pool,
        upstream::{Health, Pause},
    },
    names::provider_of,
};

/// No pause of our own choosing is longer, and an account with no money is probed this often.
pub(super) const LONGEST_PAUSE: Span = Span::seconds(900);
const DEGRADED_PROBE_GAP: Span = Span::seconds(5);
/// The part of a pool that a probe may cost. One unit is always allowed.
const PROBE_SHARE: f64 = 0.05;
/// Quota is held back on an old reading for at most one such part of the window.
const BLIND_PARTS: i64 = 10;

pub(crate) enum Admission {
    Open,
    /// One call that tests a block, and so passes the pool's limit and the built-in rules.
    Probe,
    /// The plan is used up and the call goes on as paid usage, which passes the same.
    Overage,
    /// From this time the provider would take the call, though it may not fit in the ledger.
    Overdraft(Time),
    /// Until when, and a phrase that follows "POOL is ".
    Wait(Time, String),
    Deny(String),
}

/// What an intent asks of the pool.
#[derive(Clone, Copy)]
pub(crate) struct Demand<'a> {
    pub cost: Amount,
    pub urgency: Urgency,
    pub call: Option<&'a CallEstimate>,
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

    /// Those in force or ramping up. A model that costs nothing needs no money.
    fn pauses(&self) -> impl Iterator<Item = (&'a Health, Pause)> {
        let pauses = self.healths().filter_map(|h| Some((h, h.pause?)));
        pauses.filter(|(_, pause)| {
            self.now < pause.ramp_end()
                && !(pause.refusal() == Refusal::OutOfMoney && costs_no_money(self.id))
        })
    }

    /// Whether a refusal is holding calls up.
    pub fn is_paused(&self) -> bool {
        self.pauses().next().is_some()
    }

    /// Every few seconds one intent sees a healthy pool, so that no rule can make safe mode last.
    pub fn is_in_safe_mode(&self) -> bool {
        self.healths().any(|health| {
            let quiet_for = self.now - health.last_call_at.max(health.failed_at);
            health.is_degraded(self.now) && quiet_for < DEGRADED_PROBE_GAP
        })
    }

    /// `ahead` is how many wait in the pool's line before this intent.
    pub fn admit(&self, demand: Demand, ahead: usize) -> Admission {
        let limit = self.pool.meter.as_ref().map(|meter| meter.limit());
        let is_cheap = || limit.is_none_or(|limit| demand.cost <= probe_cost(limit));
        let mut is_probe = self.doubts_count() && is_cheap();
        let mut wait: Option<(Time, String)> = None;
        for (health, pause) in self.pauses() {
            let quiet_for = self.now - health.last_call_at.max(pause.since);
            let (paused, refusal) = (self.now < pause.until, pause.refusal());
            let passes = match refusal {
                Refusal::OutOfMoney => quiet_for >= LONGEST_PAUSE,
                Refusal::QuotaSpent if self.is_disputed() => is_cheap(),
                // Each probe that is refused doubles the time into the pause of the next.
                _ => quiet_for >= Span::HOUR.max(health.last_call_at - pause.since) && is_cheap(),
            };
            if paused && passes {
                is_probe |= refusal == Refusal::QuotaSpent;
            } else if paused && refusal == Refusal::OutOfMoney {
                return Admission::Deny(format!("{} is {}", self.id, self.describe(&pause)));
            } else {
                let turn = pause.turn(health.last_call_at, ahead, self.now);
                wait = wait.max((turn > self.now).then(|| (turn, self.describe(&pause))));
            }
        }
        // A cost of nothing only asks for a forecast, and there is none yet.
        let is_learning = limit.is_none() && demand.cost > Amount::ZERO;
        let learning = || Some((self.slow_start(ahead)?, self.describe_slow_start()));
        let wait = wait.or_else(|| is_learning.then(learning).flatten());
        match wait.or_else(|| self.after_reset(demand.cost)) {
            Some((until, why)) => Admission::Wait(until, why),
            None if self
                .overage_from()
                .is_some_and(|least| demand.urgency >= least) =>
            {
                Admission::Overage
            }
            None if is_probe || ahead == 0 && self.doubts_hold(demand) => Admission::Probe,
            None if ahead > 0 => Admission::Open,
            None => (self.overdraft(demand)).map_or(Admission::Open, Admission::Overdraft),
        }
    }

    pub fn sees_outside_usage(&self) -> bool {
        self.pool.upstream.reconciler.outside_rate > 0.0
    }

    fn quiet_for(&self) -> Option<Span> {
        let observed_at = self.pool.upstream.observed_at?;
        Some(self.now - observed_at.max(self.pool.health.last_call_at))
    }

    /// A poll or a late reply has found room in a spent pool, and no call has tested that.
    fn is_disputed(&self) -> bool {
        let probe_at = self.pool.upstream.reconciler.probe_at;
        probe_at.is_some_and(|at| self.pool.health.last_call_at < at && at <= self.now)
    }

    /// Whether a count that was last seen spent is due to be tested.
    fn doubts_count(&self) -> bool {
        let Some((quiet_for, meter)) = self.quiet_for().zip(self.pool.meter.as_ref()) else {
            return false;
        };
        let fullest = || self.pool.upstream.reconciler.fullest();
        let spent = || meter.resets() && fullest().is_some_and(|c| c.used >= meter.limit());
        self.is_disputed() || quiet_for >= Span::HOUR && spent()
    }

    /// Whether a forecast has stood still for so long that a call which fits may pass its hold.
    fn doubts_hold(&self, demand: Demand) -> bool {
        let Some((quiet_for, meter)) = self.quiet_for().zip(self.pool.meter.as_ref()) else {
            return false;
        };
        // A lease that was carried over a reset opens a window whose end is only a guess.
        let unseen_window =
            (self.pool.upstream.ended).is_some_and(|(at, _)| self.now - quiet_for < at);
        let blind = unseen_window || quiet_for >= meter.window() / BLIND_PARTS;
        if !blind || self.pool.is_gauge() || self.pool.upstream.replies == 0 {
            return false;
        }
        let spare = meter.remaining(self.now) - self.state.largest_reserve(self.id);
        let urgency = Urgency::Normal;
        // Before a cliff, what the call takes does not come back. Beside another program, readings
        // are worth more, since they are the only way to see it.
        let whole = if self.sees_outside_usage() {
            meter.limit()
        } else {
            spare
        };
        (!meter.resets() || demand.cost <= whole.scaled(PROBE_SHARE))
            && demand.cost > Amount::ZERO
            && demand.cost + self.headroom(meter, Demand { urgency, ..demand }) <= spare
    }

    /// The least urgency that may go on, if this is a full gauge of an account that can pay.
    fn overage_from(&self) -> Option<Urgency> {
        let provider = provider_of(self.id);
        let meter = self.pool.meter.as_ref().filter(|_| self.pool.is_gauge())?;
        let available = self.state.providers.get(provider)?.overage;
        let least = self.state.settings.providers.get(provider)?.overage_from?;
        let mut urgencies = Urgency::ALL.iter().copied();
        (urgencies.find(|urgency| urgency.word() == <&str>::from(least)))
            .filter(|_| available && meter.remaining(self.now) == Amount::ZERO)
    }

    /// Why calls are held for the provider's sake. Empty when they are not.
    pub fn notice(&self) -> String {
        let pause = self
            .pauses()
            .map(|(_, pause)| pause)
            .max_by_key(|p| p.until);
        let degraded = "degraded, because the provider keeps failing";
        let guess = self
            .pool
            .meter
            .as_ref()
            .filter(|_| self.pool.upstream.window_is_a_guess);
        let parts = [
            pause.map(|pause| self.describe(&pause)),
            (self.state.is_degraded(self.id, self.pool, self.now)).then(|| degraded.to_owned()),
            self.pool
                .meter
                .is_none()
                .then(|| self.describe_slow_start()),
            (self.overage_from())
                .map(|least| format!("on paid usage for {} work and above", least.word())),
            guess.map(|meter| {
                let window = meter.window();
                format!("its window of {window} is a guess; set `window` for the provider")
            }),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join("; ")
    }

    fn describe(&self, pause: &Pause) -> String {
        let why = match pause.refusal() {
            _ if self.now >= pause.until => return "resuming gently after a refusal".into(),
            Refusal::OutOfMoney => {
                return "closed for a billing reason: the account is out of money; \
                        once it is paid, run `forepace resume` or reload the config"
                    .into();
            }
            Refusal::QuotaSpent => "says that the quota is spent",
            Refusal::Overload => "is overloaded",
            _ => "refused a call under a limit that its replies do not show",
        };
        format!("paused for {}: the provider {why}", pause.until - self.now)
    }
}

fn probe_cost(limit: Amount) -> Amount {
    limit.scaled(PROBE_SHARE).max(Amount::ONE)
}

/// Whether this is a pool of OpenRouter's free models.
pub(super) fn costs_no_money(pool_id: &str) -> bool {
    pool_id.contains(":free/") || pool_id.split('/').nth(1) == Some(FREE_MODELS)
}
