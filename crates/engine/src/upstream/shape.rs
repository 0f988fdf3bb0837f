//! A pool's limit, kind and window, as far as one more reading tells them.

use forepace_providers::{Measure, Reading, Refill};

use super::reconcile::{CONFIRMATIONS, Observation};
use crate::ledger::upstream::{CLOCK_TOLERANCE, Counter};
use crate::{
    Amount, Kind, Span, Time,
    ledger::{Pool, Source},
    limits::{MAX_WINDOW, MIN_WINDOW},
};

/// The lengths that windows have in practice, in seconds.
const ROUND_LENGTHS: [i64; 17] = [
    1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 21_600, 86_400, 604_800, 2_678_400,
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Shape {
    pub limit: Amount,
    pub kind: Kind,
    pub window: Span,
    pub is_a_guess: bool,
}

impl Shape {
    pub fn of(pool: &Pool) -> Option<Self> {
        pool.meter.as_ref().map(|meter| Self {
            limit: meter.limit(),
            kind: meter.kind(),
            window: meter.window(),
            is_a_guess: pool.upstream.window_is_a_guess,
        })
    }

    pub fn is_bucket(self) -> bool {
        self.kind == Kind::Bucket
    }

    /// Shortens a guessed window if more has come back since the last reading than it allows. A
    /// refusal shows that this went too far, as it does when a fixed window has ended in between.
    pub fn correct_guess(self, pool: &Pool, seen: &Observation) -> Self {
        let reconciler = &pool.upstream.reconciler;
        let last = reconciler
            .fullest()
            .filter(|last| seen.sent_at > Some(last.taken_at));
        // A count that has run ahead of the guess does not refill faster than it.
        let kept_up = reconciler.unexplained <= Amount::ZERO;
        let refill_time = last.filter(|_| kept_up).and_then(|last| {
            let returned = last.used + seen.cost - seen.used - seen.step - Amount::ONE;
            let elapsed = seen.latest_at - last.taken_at;
            (returned > Amount::ZERO).then(|| round_up(elapsed.scaled(self.limit.over(returned))))
        });
        let window = match refill_time {
            _ if !self.is_a_guess => self.window,
            _ if seen.refused => self.window.max(Span::MINUTE),
            refill_time => refill_time.map_or(self.window, |time| time.min(self.window)),
        };
        Self { window, ..self }
    }

    /// `cost` is what the call that brought the reading was charged.
    pub fn learn(
        pool: &Pool,
        reading: &Reading,
        cost: Amount,
        reset_at: Option<Time>,
        now: Time,
    ) -> Option<Self> {
        let known = Self::of(pool);
        let remaining = reading.remaining.map(Amount::from_f64);
        // With no stated limit, the most that has ever been there stands in for it.
        let limit = (reading.limit.map(Amount::from_f64))
            .or(known
                .map(|known| known.limit)
                .max(remaining.map(|left| left + cost)))
            .filter(|limit| *limit > Amount::ZERO)?;
        if let Some(declared) = known.filter(|_| pool.source == Source::Declared) {
            return Some(Self {
                limit,
                is_a_guess: false,
                ..declared
            });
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
        let unstated = reading.window.is_none() && usual.is_none() && reading.reset.is_none();
        Some(Self {
            is_a_guess: kind == Kind::Bucket && unstated && known.is_none_or(|k| k.is_a_guess),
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
            let cliff = to_reset > expected * 2 + CLOCK_TOLERANCE;
            return if cliff { Kind::Fixed } else { Kind::Bucket };
        }
        let rate = used.as_f64() / to_reset.as_seconds();
        let in_step = |counter: &Counter| {
            let span = counter.reset_at.unwrap_or_default() - counter.taken_at;
            (0.8..1.25).contains(&(counter.used.as_f64() / span.as_seconds() / rate))
        };
        let counters = &pool.upstream.reconciler.counters;
        // A reset that keeps moving later in step with the count means "full again".
        match counters.iter().filter(|counter| in_step(counter)).count() > CONFIRMATIONS as usize {
            true => Kind::Bucket,
            false => Kind::Fixed,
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
    let fits = |length: &Span| span <= *length + CLOCK_TOLERANCE.min(*length / 3);
    lengths.find(fits).unwrap_or(MAX_WINDOW)
}

fn nearest_round(span: Span) -> Span {
    let mut lengths = ROUND_LENGTHS.into_iter().map(Span::seconds);
    let near = |length: &Span| (0.85..1.15).contains(&(span.as_seconds() / length.as_seconds()));
    lengths.find(near).unwrap_or(span)
}
