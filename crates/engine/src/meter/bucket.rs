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
        let debt = self.used(quota, from);
        let then = Self {
            debt,
            at: from,
            lows: Vec::new(),
        };
        then.drained_to(quota.limit - need, quota)
    }

    pub fn advance(&mut self, quota: &Quota, now: Time) {
        (self.debt, self.at) = (self.used(quota, now), now);
    }

    pub fn lower_to(&mut self, debt: Amount, quota: &Quota, now: Time) {
        self.advance(quota, now);
        self.debt = self.debt.min(debt.at_least_zero());
    }

    /// When the debt will be down to `level`. Rounds up.
    pub fn drained_to(&self, level: Amount, quota: &Quota) -> Time {
        let excess = i128::from((self.debt - level).at_least_zero().as_millionths());
        let limit = i128::from(quota.limit.as_millionths().max(1));
        let micros = (excess * i128::from(quota.window.length().as_micros()) + limit - 1) / limit;
        self.at + Span::from_micros(micros.try_into().unwrap_or(i64::MAX))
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
    let product = i128::from(quota.limit.as_millionths()) * i128::from(span.as_micros().max(0));
    let millionths = product / i128::from(quota.window.length().as_micros().max(1));
    Amount::from_millionths(millionths.try_into().unwrap_or(i64::MAX))
}
