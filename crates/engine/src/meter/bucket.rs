//! A limit that refills steadily, counted as the debt that has yet to drain.

use serde::{Deserialize, Serialize};

use super::Quota;
use crate::{Amount, Span, Time};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Bucket {
    debt: Amount,
    at: Time,
}

impl Bucket {
    pub fn used(&self, quota: &Quota, now: Time) -> Amount {
        (self.debt - refill(quota, now - self.at)).at_least_zero()
    }

    pub fn as_of(&self, quota: &Quota, now: Time) -> Self {
        Self {
            debt: self.used(quota, now),
            at: now,
        }
    }

    /// When the debt will be down to `level`. Rounds up.
    pub fn drained_to(&self, level: Amount, quota: &Quota) -> Time {
        let excess = i128::from((self.debt - level).at_least_zero().as_millionths());
        let limit = i128::from(quota.limit.as_millionths().max(1));
        let micros = (excess * i128::from(quota.window.length().as_micros()) + limit - 1) / limit;
        self.at + Span::from_micros(micros.try_into().unwrap_or(i64::MAX))
    }

    pub fn charge(&mut self, amount: Amount, quota: &Quota, now: Time) -> Time {
        *self = self.as_of(quota, now);
        self.debt += amount;
        self.drained_to(Amount::ZERO, quota)
    }

    /// Gives back only what cannot have drained already: without the charge, the bucket would have
    /// stood full in the meantime and gained nothing.
    pub fn refund(&mut self, amount: Amount, drained_at: Time, quota: &Quota, now: Time) {
        *self = self.as_of(quota, now);
        let undrained = amount.min(refill(quota, drained_at - now));
        self.debt = (self.debt - undrained).at_least_zero();
    }
}

/// What returns in `span`. Rounds down.
fn refill(quota: &Quota, span: Span) -> Amount {
    let product = i128::from(quota.limit.as_millionths()) * i128::from(span.as_micros().max(0));
    let millionths = product / i128::from(quota.window.length().as_micros().max(1));
    Amount::from_millionths(millionths.try_into().unwrap_or(i64::MAX))
}
