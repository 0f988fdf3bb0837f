//! One pool: its count, who spends it, and what its forecasters remember.

use std::sync::{Arc, LazyLock};

use forepace_proto::ForecastComputed;
use serde::{Deserialize, Serialize};

use super::{
    Lease,
    curve::Curve,
    demand::Demand,
    history::History,
    leases::Charge,
    recent_use::Forgetting,
    score::Score,
    spenders::{Room, Spenders, Who},
    stored::Stored,
    upstream::{ARRIVAL, Health, UpstreamState},
};
use crate::{
    Amount, Kind, Span, Time, Urgency,
    meter::{Meter, Receipt},
    names::{Name, OUTSIDE, provider_of},
    quota::Quota,
    settings::{PolicySettings, PoolSettings, Settings},
};

/// The time scale of a pool whose window is not known yet.
const UNKNOWN_WINDOW: Span = Span::HOUR;
/// How long a slot is taken to be held before any has been returned.
const FIRST_HOLD: Span = Span::millis(250);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Source {
    Declared,
    #[default]
    Learned,
    /// Out of use but remembered, so that taking it out of the config and back creates no quota.
    Retired,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Pool {
    pub source: Source,
    pub unit: Option<Name>,
    /// Absent while the limit is being learned.
    pub meter: Option<Meter>,
    /// The costs of the open leases, which the meter counts as spent.
    pub leased: Amount,
    pub open_leases: usize,
    /// The part of `leased` that was granted since the last reset.
    pub newly_leased: Amount,
    resets: u32,
    /// A moving average of how long a lease stays open.
    usual_hold: Option<Span>,
    pub active_at: Time,
    pub demand: Demand,
    pub spenders: Spenders,
    pub forecast: Option<Stored>,
    pub score: Score,
    pub curve: Curve,
    #[serde(default)]
    pub history: History,
    #[serde(rename = "books")]
    pub upstream: UpstreamState,
    pub health: Health,
}

impl Pool {
    /// A pool of which nothing has been heard yet.
    pub fn unknown() -> &'static Self {
        static UNKNOWN: LazyLock<Pool> = LazyLock::new(Pool::default);
        &UNKNOWN
    }

    pub fn window(&self) -> Span {
        self.meter.as_ref().map_or(UNKNOWN_WINDOW, Meter::window)
    }

    /// The longest wait that is believed of it, given its window. A learned pool may have a daily
    /// limit that no reply has shown yet, and the tenth is room for a month of 31 days.
    pub fn longest_wait(&self, window: Span) -> Span {
        match self.source {
            Source::Declared => window.scaled(1.1),
            Source::Learned | Source::Retired => window.max(Span::DAY).scaled(1.1),
        }
    }

    pub fn open_window(&self) -> Option<(Time, Time)> {
        self.meter.as_ref()?.open_window()
    }

    pub fn is_slots(&self) -> bool {
        (self.meter.as_ref()).is_some_and(|meter| meter.kind() == Kind::Concurrency)
    }

    /// Whether it is known only as a percentage that the provider shows.
    pub fn is_gauge(&self) -> bool {
        self.unit.as_deref() == Some("percent")
    }

    pub fn usual_hold(&self) -> Span {
        self.usual_hold.unwrap_or(FIRST_HOLD)
    }

    /// The configured or learned unit, or else a guess from the id.
    pub fn unit(&self, id: &str) -> &str {
        match &self.unit {
            Some(unit) => unit,
            None if self.is_slots() => "slots",
            None if id.ends_with("tokens") => "tokens",
            None => "requests",
        }
    }

    pub fn declare(&mut self, settings: &PoolSettings, policy: &PolicySettings, now: Time) {
        if let Some(mut quota) = settings.quota(policy) {
            let stated = self.upstream.stated_limit.unwrap_or(quota.limit);
            quota.limit = settings.ceiling().map_or(stated, |most| stated.min(most));
            self.source = Source::Declared;
            self.unit = None;
            self.set_quota(quota, now);
        }
        self.revive();
        self.unit = settings
            .unit
            .as_deref()
            .map(Name::from)
            .or(self.unit.take());
        self.active_at = now;
    }

    /// Retires the pool if the settings no longer account for it.
    pub fn undeclare(&mut self, id: &str, settings: &Settings) {
        if !settings.providers.contains_key(provider_of(id)) {
            self.source = Source::Retired;
        } else if self.source == Source::Declared {
            // What the provider has said of it still holds.
            let stated = self.upstream.stated_limit;
            self.source = stated.map_or(Source::Retired, |_| Source::Learned);
        }
    }

    /// A retired pool that is used again has its limit to learn afresh.
    pub fn revive(&mut self) {
        if self.source == Source::Retired {
            (self.source, self.meter, self.forecast) = (Source::Learned, None, None);
            self.upstream = UpstreamState::default();
        }
    }

    pub fn set_quota(&mut self, quota: Quota, now: Time) {
        let (kind, window) = (self.meter.as_ref().map(Meter::kind), self.window());
        let same_shape = kind == Some(quota.kind) && window == quota.window.length();
        let opened = self.open_window();
        match &mut self.meter {
            Some(meter) if same_shape || quota.kind != Kind::Concurrency => {
                meter.requota(quota, now)
            }
            _ => {
                let meter = self.meter.insert(Meter::new(quota));
                if self.open_leases > 0 {
                    meter.charge(self.leased, now);
                }
            }
        }
        if !same_shape {
            // History cut to one window says nothing of another.
            (self.demand, self.score, self.curve, self.forecast) = Default::default();
            self.spenders.forget_rates();
        }
        self.follow_window(opened, now);
    }

    /// Tells the forecasters if the open window is no longer the one that was `before`.
    pub fn follow_window(&mut self, before: Option<(Time, Time)>, now: Time) {
        if let Some(edges) = self.open_window().filter(|edges| Some(*edges) != before) {
            self.demand.open_window(edges, now);
        }
    }

    fn charge(&mut self, amount: Amount, now: Time) -> Receipt {
        let before = self.open_window();
        let receipt = self.meter.as_mut().map(|meter| meter.charge(amount, now));
        self.follow_window(before, now);
        receipt.unwrap_or_default()
    }

    pub fn count_demand(&mut self, who: Who, amount: Amount, room: &mut Room, now: Time) {
        self.active_at = now;
        if self.is_slots() {
            return;
        }
        let amount = (self.meter.as_ref()).map_or(amount, |meter| meter.plausible(amount));
        // A window that follows the clock is running whether or not anything gets through.
        let quota = self.meter.as_ref().map(Meter::quota);
        if self.open_window().is_none() && quota.is_some_and(|q| q.window.aligned_in.is_some()) {
            self.charge(Amount::ZERO, now);
        }
        let (window, edges) = (self.window(), self.open_window());
        self.demand.record(who, amount, window, edges, now, now);
        self.spenders
            .count_demand(who, amount, window, room, now, now);
    }

    pub(super) fn count_usage(&mut self, who: Who, amount: Amount, at: Time, room: &mut Room) {
        self.spenders
            .count_usage(who, amount, self.forgetting(), at, room);
    }

    /// What this identity has used of a fixed window, or else in about the last window's time.
    pub fn recent_use(&self, identity: &str, now: Time) -> Amount {
        let spender = self.spenders.identities.get(identity);
        spender.map_or(Amount::ZERO, |spender| {
            spender.recent.at(self.forgetting(), now)
        })
    }

    fn forgetting(&self) -> Forgetting {
        match &self.meter {
            Some(meter) if meter.refills() => Forgetting::Gradually(meter.window()),
            _ => Forgetting::AtReset(self.resets),
        }
    }

    /// Usage that a reading has put in the count already, spent at some time `since` then.
    pub fn count_outside(&mut self, amount: Amount, since: Time, room: &mut Room, now: Time) {
        let who = Who {
            identity: OUTSIDE,
            scope: "",
            urgency: Urgency::Normal,
        };
        let (window, edges) = (self.window(), self.open_window());
        self.count_usage(who, amount, now, room);
        self.demand.record(who, amount, window, edges, since, now);
        self.spenders
            .count_demand(who, amount, window, room, since, now);
    }

    pub fn lease(
        &mut self,
        id: &str,
        who: Who,
        amount: Amount,
        room: &mut Room,
        now: Time,
    ) -> Charge {
        self.revive();
        self.active_at = now;
        self.leased += amount;
        self.newly_leased += amount;
        self.open_leases += 1;
        self.health.last_call_at = now;
        (self.spenders).count_call(who, amount, self.forgetting(), now, room);
        Charge {
            pool: id.into(),
            amount,
            receipt: self.charge(amount, now),
            resets: self.resets,
            asked_as: None,
        }
    }

    /// Usage that no lease covers.
    pub fn spend(&mut self, who: Who, amount: Amount, room: &mut Room, now: Time) {
        self.revive();
        if !self.is_slots() {
            self.charge(amount, now);
            self.upstream.explain(amount, now);
            self.count_usage(who, amount, now, room);
            self.count_demand(who, amount, room, now);
        }
    }

    pub fn release(&mut self, charge: &mut Charge, granted_at: Time, now: Time) {
        self.leased = (self.leased - charge.amount).at_least_zero();
        self.open_leases = self.open_leases.saturating_sub(1);
        self.upstream.explain(charge.amount, now);
        let (held, usual) = (now - granted_at, self.usual_hold());
        self.usual_hold = Some(usual + (held - usual) / 8);
        let resets_since = self.resets.wrapping_sub(charge.resets);
        if resets_since == 0 {
            self.newly_leased = (self.newly_leased - charge.amount).at_least_zero();
        }
        let Some(meter) = &mut self.meter else { return };
        // A reading of this window has taken out the calls that had arrived before it began.
        let taken_out = meter.open_window().is_some_and(|(start, _)| {
            granted_at + ARRIVAL <= start && self.upstream.observed_at >= Some(start)
        });
        if resets_since <= 1 && !taken_out {
            charge.receipt = meter.carried(charge.receipt);
        }
        if meter.kind() == Kind::Concurrency {
            meter.correct(charge.amount, Amount::ZERO, charge.receipt, now);
        }
    }

    pub fn settle(
        &mut self,
        lease: &Lease,
        charge: &Charge,
        actual: Amount,
        estimate_stands: bool,
        room: &mut Room,
        now: Time,
    ) {
        if self.meter.is_none() && actual > Amount::ZERO {
            self.upstream.note_unannounced();
        }
        if let Some(meter) = &mut self.meter {
            meter.note_reply(
                actual.min(charge.amount),
                charge.receipt,
                lease.granted_at,
                self.upstream.observed_at.is_some(),
                now,
            );
        }
        if actual == charge.amount || self.is_slots() {
            return;
        }
        let (who, change, before) = (lease.who(), actual - charge.amount, self.open_window());
        self.count_usage(who, change, lease.granted_at, room);
        if estimate_stands && actual < charge.amount {
            return;
        }
        if let Some(meter) = &mut self.meter {
            meter.correct(charge.amount, actual, charge.receipt, now);
        }
        self.follow_window(before, now);
        self.upstream.explain(change, now);
        self.count_demand(who, change, room, now);
    }

    /// Ends the fixed window. A call in flight may reach the provider on either side of the reset,
    /// so its open leases count in the next window too. By the reset after that they have arrived.
    pub fn reset(&mut self, now: Time) {
        let Some(meter) = &mut self.meter else { return };
        self.history.note_use(meter, now - Span::from_micros(1));
        self.score.finish_window(self.demand.total());
        self.demand.close_window(now);
        self.curve = Curve::default();
        self.upstream.end_window(meter.limit(), now);
        meter.reset(now);
        self.resets = self.resets.wrapping_add(1);
        if self.newly_leased > Amount::ZERO {
            meter.charge(std::mem::take(&mut self.newly_leased), now);
        }
        self.follow_window(None, now);
        self.take_up_other_count(now);
    }

    /// The provider's count has fallen before its time. A reading follows to say where it stands.
    pub fn restart(&mut self, now: Time) {
        self.upstream.restart();
        self.demand.restart(now);
        self.score.abandon_window();
        self.spenders.forget_rates();
        (self.curve, self.forecast) = Default::default();
    }

    pub fn take_forecast(&mut self, forecast: &ForecastComputed, now: Time) {
        let stored = Stored(Arc::new(forecast.clone()));
        if !forecast.identity_id.is_empty() || !forecast.scope_id.is_empty() {
            return self.spenders.take_forecast(stored);
        }
        if let Some(meter) = &self.meter {
            self.curve.add(meter, now);
            self.history.note_use(meter, now);
            if let Some(edges) = meter.open_window() {
                self.score.note(&stored, edges, self.demand.total());
            }
        }
        self.forecast = Some(stored);
    }

    /// Returns how many identities and scopes are left.
    pub fn tidy(&mut self, crowded: bool, now: Time) -> usize {
        self.spenders.tidy(self.window(), crowded, now)
    }
}
