//! What must be left in a pool for the provider to take a call, beside the call's own cost.

use forepace_providers::{Dimension, Kind as Api};

use super::{
    CircuitBreaker, Demand,
    reconcile::{CONFIRMATIONS, TRANSIT},
};
use crate::{
    Amount, Span, Time, Urgency, ledger::upstream::ARRIVAL, meter::Meter, names::provider_of,
};

/// The part of a limit that the allowance for outside usage may reach.
const LARGEST_ALLOWANCE: f64 = 0.25;

/// How long after a stated reset the provider's old window may still be running, since resets are
/// cut to whole seconds.
pub(super) fn reset_guard(meter: &Meter) -> Span {
    Span::SECOND.min(meter.window() / 4)
}

impl CircuitBreaker<'_> {
    /// Just after a reset, only what also fits in the old window is safe.
    pub(super) fn after_reset(&self, cost: Amount) -> Option<(Time, String)> {
        let ((ended_at, left), meter) = self.pool.upstream.ended.zip(self.pool.meter.as_ref())?;
        let until = ended_at + reset_guard(meter);
        let confirmed = !self.pool.upstream.reconciler.counters.is_empty();
        let why = "waiting a moment for the provider to reset too";
        (self.now < until && !confirmed && meter.used(self.now) + cost > left)
            .then(|| (until, why.into()))
    }

    /// How much later than the ledger's reset a caller had better come back.
    pub fn guard(&self, meter: &Meter) -> Span {
        let fullest = self.pool.upstream.reconciler.fullest();
        let stated = fullest.and_then(|counter| counter.first_reset_at);
        stated.map_or(Span::ZERO, |_| reset_guard(meter))
    }

    /// What to leave untouched: for what others have spent since the last reading, for calls that
    /// arrive late, and for an output cap that the provider wants room for.
    pub fn headroom(&self, meter: &Meter, demand: Demand) -> Amount {
        let upstream = &self.pool.upstream;
        let Some(observed_at) = upstream.observed_at else {
            return Amount::ZERO;
        };
        // Waiting for a cliff costs critical work more than a refusal would.
        if self.pool.is_gauge() || meter.resets() && demand.urgency == Urgency::Critical {
            return Amount::ZERO;
        }
        let latest = (upstream.reconciler.fullest()).filter(|_| meter.refills_steadily());
        let read_at = latest.map_or(observed_at, |reading| reading.taken_at);
        let unseen_for = (self.now - read_at + TRANSIT).min(meter.window());
        let expected = upstream.reconciler.outside_rate * unseen_for.as_seconds();
        // Outside calls are taken to come as a Poisson process, and to be the size of this one.
        let call = match self.pool.unit(self.id) {
            // Where a refusal costs only a moment, urgent work takes that chance.
            _ if meter.refills() && demand.urgency > Urgency::Normal => Amount::ZERO,
            "requests" | "points" => Amount::ONE,
            // A large call's margin would otherwise grow about as fast as the bucket refills.
            _ => (upstream.history.usual_cost().filter(|_| meter.refills()))
                .map_or(demand.cost, |usual| usual.min(demand.cost)),
        };
        let spread = (expected * call.as_f64()).sqrt();
        let unlucky = Amount::from_f64((expected + 3.0 * spread).floor());
        let outside = unlucky.min(meter.limit().scaled(LARGEST_ALLOWANCE));
        // A full bucket does not refill while the first calls of a burst are on their way, and a
        // reading in whole units can hide one.
        let model = (self.pool.bucket_model()).filter(|_| upstream.replies > CONFIRMATIONS);
        let in_transit = model.map_or(Amount::ZERO, |model| {
            model.refill(TRANSIT) + model.refill(ARRIVAL).min(Amount::ONE)
        });
        (outside + in_transit + self.room_for_cap(meter, demand))
            .min(meter.limit() - demand.cost)
            .at_least_zero()
    }

    fn room_for_cap(&self, meter: &Meter, demand: Demand) -> Amount {
        let Some(call) = demand.call else {
            return Amount::ZERO;
        };
        let documented = call.api.parse().is_ok_and(Api::admits_on_the_cap);
        let wanted = (documented || self.pool.upstream.admits_on_cap)
            .then(|| super::with_whole_cap(self.id, call))
            .flatten();
        let wanted = wanted.filter(|wanted| *wanted <= meter.limit());
        wanted.map_or(Amount::ZERO, |wanted| {
            (wanted - demand.cost).at_least_zero()
        })
    }

    /// Output is reserved at the approval and charged later, so a provider takes calls for which the
    /// ledger has no room. This is when it would take this one. The overdraft is at most one limit,
    /// and the next calls wait until it is made up, so background work gets none.
    pub(super) fn overdraft(&self, demand: Demand) -> Option<Time> {
        let (model, meter) = (self.pool.bucket_model()?, self.pool.meter.as_ref()?);
        let settings = self.state.settings.providers.get(provider_of(self.id))?;
        let allowed = demand.call.is_some()
            && matches!(
                Dimension::of(self.id),
                Dimension::Tokens | Dimension::OutputTokens
            )
            && demand.urgency > Urgency::Background
            && settings.overdraft != Some(false)
            && self.state.member_id.is_none();
        let (need, used) = (
            demand.cost + self.headroom(meter, demand),
            meter.used(self.now),
        );
        if !allowed || used + need <= meter.limit() || used + need > meter.limit().scaled(2.0) {
            return None;
        }
        let early_share = self.pool.upstream.reconciler.early_share;
        let charged = model.charged(self.pool.leased, early_share, TRANSIT, self.now);
        // A limit on output alone lets a call in while any of it is left.
        let to_enter = match Dimension::of(self.id) {
            Dimension::OutputTokens if !self.pool.upstream.admits_on_cap => {
                need - demand.cost + Amount::ONE
            }
            _ => need,
        };
        let short = (charged + to_enter - meter.limit()).at_least_zero();
        let wait = match short {
            Amount::ZERO => Span::ZERO,
            _ => meter.window().scaled(short.over(meter.limit())) + Span::MILLISECOND,
        };
        (charged < used).then_some(self.now + wait)
    }
}
