//! A pool's limit, kind and window, as far as one more reading tells them.

use forepace_providers::{Measure, Reading, Refill};

use crate::ledger::upstream::Counter;
use crate::{
    Amount, Kind, Span, Time,
    ledger::{Pool, Source},
    limits::{MAX_WINDOW, MIN_WINDOW},
    meter::Meter,
};

/// The lengths that windows have in practice, in seconds.
const ROUND_LENGTHS: [i64; 17] = [
    1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 21_600, 86_400, 604_800, 2_678_400,
];
/// Resets are stated in whole seconds and read a little late.
const ROUNDING: Span = Span::seconds(2);
/// A reset that has slid so many times, always in step with the count, means "full again".
const SLIDES: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Shape {
    pub limit: Amount,
    pub kind: Kind,
    pub window: Span,
}

impl Shape {
    pub fn of(meter: &Meter) -> Self {
        Self {
            limit: meter.limit(),
            kind: meter.kind(),
            window: meter.window(),
        }
    }

    /// `cost` is what the call that brought the reading was charged.
    pub fn learn(
        pool: &Pool,
        reading: &Reading,
        cost: Amount,
        reset_at: Option<Time>,
        now: Time,
    ) -> Option<Self> {
        let known = pool.meter.as_ref().map(Self::of);
        let remaining = reading.remaining.map(Amount::from_f64);
        // With no stated limit, the most that has ever been there stands in for it.
        let limit = (reading.limit.map(Amount::from_f64))
            .or(known
                .map(|known| known.limit)
                .max(remaining.map(|left| left + cost)))
            .filter(|limit| *limit > Amount::ZERO)?;
        if let Some(declared) = known.filter(|_| pool.source == Source::Declared) {
            return Some(Self { limit, ..declared });
        }
        let used = limit - remaining.unwrap_or(limit);
        let to_reset = reset_at
            .map(|at| at - now)
            .filter(|span| *span > Span::ZERO);
        // The window of a bucket that would be full again at the reset.
        let refill_time = to_reset.map(|span| span.scaled(limit.over(used)));
        let kind = match (reading.measure, reading.refill, known) {
            (Measure::Slots, ..) => Kind::Concurrency,
            (_, Some(Refill::Fixed), _) => Kind::Fixed,
            (_, Some(Refill::Bucket), _) => Kind::Bucket,
            // Without a reset there is no cliff to wait for.
            (_, None, None) if reading.reset.is_none() => Kind::Bucket,
            (_, None, None) => Kind::Fixed,
            (_, None, Some(known)) => known.kind_after(pool, used, to_reset),
        };
        let before = known.filter(|known| known.kind == kind);
        let before = before.map(|known| known.window);
        let usual = reading.usual_window.map(Span::from);
        let window = match (reading.window, kind) {
            (Some(stated), _) => Some(stated.into()),
            (None, Kind::Fixed) => fixed_window(pool, before.or(usual), usual, to_reset, now),
            (None, _) => before.or(usual).or(refill_time.map(nearest_round)),
        };
        Some(Self {
            limit,
            kind,
            window: window.unwrap_or(Span::MINUTE).clamp(MIN_WINDOW, MAX_WINDOW),
        })
    }

    /// Tells a cliff from "full again" where the dialect cannot. A cliff is the safe guess.
    fn kind_after(self, pool: &Pool, used: Amount, to_reset: Option<Span>) -> Kind {
        let Some(to_reset) = to_reset else {
            return self.kind;
        };
        if self.kind == Kind::Bucket {
            let expected = self.window.scaled(used.over(self.limit));
            let cliff = to_reset > expected * 2 + ROUNDING;
            return if cliff { Kind::Fixed } else { Kind::Bucket };
        }
        let rate = used.as_f64() / to_reset.as_seconds();
        let in_step = |counter: &Counter| {
            let span = counter.reset_at.unwrap_or_default() - counter.taken_at;
            (0.8..1.25).contains(&(counter.used.as_f64() / span.as_seconds() / rate))
        };
        let counters = &pool.upstream.reconciler.counters;
        match counters.iter().filter(|counter| in_step(counter)).count() {
            SLIDES.. => Kind::Bucket,
            _ => Kind::Fixed,
        }
    }
}

/// A window is at least as long as any wait for its reset, and no longer than the time between two
/// resets.
fn fixed_window(
    pool: &Pool,
    believed: Option<Span>,
    usual: Option<Span>,
    to_reset: Option<Span>,
    now: Time,
) -> Option<Span> {
    let Some(to_reset) = to_reset else {
        return believed;
    };
    let Some(believed) = believed else {
        return Some(round_up(to_reset));
    };
    let just_opened = pool.upstream.reconciler.counters.is_empty();
    match pool.upstream.ended.filter(|_| just_opened) {
        Some((ended_at, _)) if round_up(now - ended_at + to_reset) < believed => {
            Some(round_up(now - ended_at + to_reset))
        }
        _ => Some(believed.max(round_up(to_reset).min(usual.unwrap_or(MAX_WINDOW)))),
    }
}

fn round_up(span: Span) -> Span {
    let mut lengths = ROUND_LENGTHS.into_iter().map(Span::seconds);
    let fits = |length: &Span| span <= *length + ROUNDING.min(*length / 3);
    lengths.find(fits).unwrap_or(MAX_WINDOW)
}

fn nearest_round(span: Span) -> Span {
    let mut lengths = ROUND_LENGTHS.into_iter().map(Span::seconds);
    let near = |length: &Span| (0.85..1.15).contains(&(span.as_seconds() / length.as_seconds()));
    lengths.find(near).unwrap_or(span)
}
