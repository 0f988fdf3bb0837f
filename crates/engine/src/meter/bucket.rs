//! A limit that refills steadily, counted as the debt that has yet to drain.

use serde::{Deserialize, Serialize};

use crate::{Amount, Span, Time, quota::Quota};

const MOST_LOWS: usize = 16;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Bucket {
    debt: Amount,
    at: Time,
    /// Each time at which the debt stood lower than it has since, and that debt. Oldest first.
    #[serde(default)]
    lows: Vec<(Time, Amount)>,
}

impl Bucket {
    pub fn used(&self, quota: &Quota, now: Time) -> Amount {
        (self.debt - refill(quota, now - self.at)).at_least_zero()
    }

    /// When `need` will have been there. Above the limit, it is a line of calls.
    pub fn ready_at(&self, need: Amount, quota: &Quota, from: Time) -> Time {
        from + time_to_drain(self.used(quota, from) + need - quota.limit, quota)
    }

    pub fn advance(&mut self, quota: &Quota, now: Time) {
        (self.debt, self.at) = (self.used(quota, now), now);
    }

    pub fn lower_to(&mut self, debt: Amount, quota: &Quota, now: Time) {
        self.advance(quota, now);
        self.debt = self.debt.min(debt.at_least_zero());
    }

    /// When the debt will be down to `level`.
    pub fn drained_to(&self, level: Amount, quota: &Quota) -> Time {
        self.at + time_to_drain(self.debt - level, quota)
    }

    /// As [`Self::charge`], on a copy that will never be refunded.
    pub fn plan(&mut self, amount: Amount, quota: &Quota, at: Time) {
        self.advance(quota, at);
        self.debt += amount;
    }

    pub fn charge(&mut self, amount: Amount, quota: &Quota, now: Time) -> Time {
        self.advance(quota, now);
        self.note_low();
        self.debt += amount;
        now
    }

    /// Gives back no more than the lowest that the debt has stood since the charge. Without the
    /// charge, the bucket would have stood full then, and the rest of its refill been lost.
    pub fn refund(&mut self, amount: Amount, charged_at: Time, quota: &Quota, now: Time) {
        self.advance(quota, now);
        let mut lowest = self.debt;
        for (_, low) in self.lows.iter_mut().filter(|(at, _)| *at > charged_at) {
            lowest = lowest.min(*low);
            *low = (*low - amount).at_least_zero();
        }
        self.debt -= amount.min(lowest);
    }

    /// Counts a charge as made `late` after it was. That adds debt only if the bucket would have
    /// stood full in between, and has not since.
    pub fn postpone(&mut self, charged_at: Time, late: Span, quota: &Quota, now: Time) {
        self.advance(quota, now);
        let Some((_, before)) = self.lows.iter_mut().find(|(at, _)| *at == charged_at) else {
            return;
        };
        let lost = (refill(quota, late) - *before)
            .at_least_zero()
            .min(self.debt);
        *before += lost;
        self.debt += lost;
    }

    /// The debt rises only with a charge, so its lows are just before those.
    fn note_low(&mut self) {
        self.lows.retain(|(_, low)| *low < self.debt);
        self.lows.push((self.at, self.debt));
        if self.lows.len() > MOST_LOWS {
            // Two become one at the later time and the lower debt, which can only shrink a refund.
            let gap = |later: &usize| self.lows[*later].1 - self.lows[later - 1].1;
            let later = (1..self.lows.len()).min_by_key(gap).unwrap_or(1);
            let (at, low) = self.lows.remove(later);
            self.lows[later - 1] = (at, low.min(self.lows[later - 1].1));
        }
    }
}

/// What returns in `span`. Rounds down.
fn refill(quota: &Quota, span: Span) -> Amount {
    let (limit, window) = (quota.limit.as_millionths(), quota.window.length());
    let (millionths, _) = multiply_and_divide(limit, span.as_micros(), window.as_micros());
    Amount::from_millionths(millionths)
}

/// Rounds up.
fn time_to_drain(debt: Amount, quota: &Quota) -> Span {
    let (limit, window) = (quota.limit.as_millionths(), quota.window.length());
    let (micros, inexact) = multiply_and_divide(debt.as_millionths(), window.as_micros(), limit);
    Span::from_micros(micros.saturating_add(inexact.into()))
}

/// `a * b / divisor` rounded down, and whether that left a remainder. A negative factor counts as 0.
fn multiply_and_divide(a: i64, b: i64, divisor: i64) -> (i64, bool) {
    let (a, b, divisor) = (a.max(0), b.max(0), divisor.max(1));
    // Planning a queue does this hundreds of times, and a division of 128 bits is several times slower.
    match a.checked_mul(b) {
        Some(product) => (product / divisor, product % divisor != 0),
        None => {
            let (product, divisor) = (i128::from(a) * i128::from(b), i128::from(divisor));
            let quotient = (product / divisor).try_into().unwrap_or(i64::MAX);
            (quotient, product % divisor != 0)
        }
    }
}
