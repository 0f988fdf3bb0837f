//! Allowances for what the readings do not show yet.

use super::{CircuitBreaker, reconcile::ONE};
use crate::{Amount, Kind, Span, Time, Urgency, meter::Meter};

/// How long an approved call is taken to need to reach the provider.
const TRANSIT: Span = Span::millis(250);
/// The part of a limit that the allowance for outside usage may reach.
const LARGEST_MARGIN: f64 = 0.25;
/// A bucket in steady use keeps this part of its limit, and so many calls at most, in hand.
const CUSHION: (f64, f64) = (0.04, 2.0);
const STEADY_REPLIES: u32 = 8;
/// A pool goes without readings for at most one such part of its window.
const BLIND_PARTS: i64 = 10;
/// The part of what is left of a fixed window that a call may take just to bring a reading.
const LARGEST_PROBE: f64 = 0.05;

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
        (self.now < until && !confirmed && meter.used(self.now) + cost > left).then(|| {
            (
                until,
                "waiting a moment for the provider to reset too".into(),
            )
        })
    }

    /// How much later than the ledger's reset a caller had better come back.
    pub fn guard(&self, meter: &Meter) -> Span {
        let stated = self
            .pool
            .upstream
            .reconciler
            .fullest()
            .and_then(|c| c.first_reset_at);
        stated.map_or(Span::ZERO, |_| reset_guard(meter))
    }

    /// What to leave untouched, for outside usage since the last reading and for its rounding.
    pub fn headroom(&self, meter: &Meter, cost: Amount, urgency: Urgency) -> Amount {
        let upstream = &self.pool.upstream;
        let Some(observed_at) = upstream.observed_at else {
            return Amount::ZERO;
        };
        // Outside calls are taken to be the size of this one.
        let call = match self.pool.unit(self.id) {
            "percent" => return Amount::ZERO,
            "requests" | "points" => ONE,
            _ => cost,
        };
        let cushion = match meter.kind() {
            // Waiting for a cliff costs critical work more than a refusal would.
            Kind::Fixed if urgency == Urgency::Critical => return Amount::ZERO,
            // What a bucket keeps in hand costs no throughput.
            Kind::Bucket if upstream.replies >= STEADY_REPLIES => {
                meter.limit().scaled(CUSHION.0).min(call.scaled(CUSHION.1))
            }
            _ => Amount::ZERO,
        };
        let unseen_for = (self.now - observed_at + TRANSIT).min(meter.window());
        let expected = upstream.reconciler.outside_rate * unseen_for.as_seconds();
        let unlucky = expected + 3.0 * (expected * call.as_f64()).sqrt();
        let outside = Amount::from_f64(unlucky.floor()).min(meter.limit().scaled(LARGEST_MARGIN));
        (outside + cushion)
            .min(meter.limit() - cost)
            .at_least_zero()
    }

    /// A forecast stands still between readings. If what it holds back stopped every call, it could
    /// never be put right, so now and then a call that fits is let through.
    pub(super) fn needs_a_reading(&self, cost: Amount) -> bool {
        let (pool, now) = (self.pool, self.now);
        let (Some(observed_at), Some(meter)) = (pool.upstream.observed_at, &pool.meter) else {
            return false;
        };
        let quiet_for = now - observed_at.max(pool.health.last_call_at);
        // A lease that was carried over a reset opens a window whose end is only a guess.
        let unseen_window = (pool.upstream.ended)
            .is_some_and(|(at, _)| observed_at.max(pool.health.last_call_at) < at);
        let blind = unseen_window || quiet_for >= meter.window() / BLIND_PARTS;
        if !blind || pool.is_gauge() {
            return false;
        }
        let declared = self.state.settings.pools.get(self.id).into_iter();
        let reserves = declared.flat_map(|pool| pool.reserve.values());
        let reserve = reserves
            .filter_map(|part| part.of(meter.limit()).ok())
            .max();
        let spare = meter.remaining(now) - reserve.unwrap_or_default();
        // Before a cliff, what the call takes does not come back.
        let affordable = match meter.kind() {
            Kind::Fixed => spare.scaled(LARGEST_PROBE),
            _ => spare,
        };
        pool.upstream.replies > 0
            && cost <= affordable
            && cost > Amount::ZERO
            && cost + self.headroom(meter, cost, Urgency::Normal) <= spare
    }
}
