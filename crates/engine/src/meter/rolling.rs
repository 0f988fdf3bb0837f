//! A window in which each cost returns one window length after it was spent.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::{Amount, Span, Time, quota::Quota};

/// Costs are pooled in this many slices of the window, to bound memory. Each returns with the end
/// of its slice: up to 0.4% of the window late, and never early.
const SLICES: i64 = 250;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Rolling {
    /// When each amount returns, soonest first.
    slices: VecDeque<(Time, Amount)>,
    total: Amount,
}

fn return_time(window: Span, spent_at: Time) -> Time {
    let slice = window / SLICES;
    (spent_at + slice - Span::from_micros(1)).floor(slice) + window
}

/// The longest that a call is taken to need to reach the provider. A slower call was slow to be
/// answered, not to arrive.
pub(super) fn longest_transit(window: Span) -> Span {
    Span::SECOND.min(window / 20)
}

impl Rolling {
    pub fn used(&self, now: Time) -> Amount {
        let returned = self.slices.iter().take_while(|slice| slice.0 <= now);
        self.total - returned.map(|slice| slice.1).sum()
    }

    pub fn empty_at(&self) -> Option<Time> {
        let last = self.slices.iter().rfind(|slice| slice.1 > Amount::ZERO);
        last.map(|slice| slice.0)
    }

    /// When `need` will have been there. Above the limit, it is a line of calls.
    pub fn ready_at(&self, need: Amount, quota: &Quota, from: Time) -> Time {
        let (windows, last_need) = need.whole_times_below(quota.limit);
        let (mut used, mut time) = (self.total, from);
        for (returns_at, amount) in &self.slices {
            if used + last_need <= quota.limit {
                break;
            }
            used -= *amount;
            time = time.max(*returns_at);
        }
        time + (quota.window.length() + quota.window.length() / SLICES) * windows
    }

    pub fn charge(&mut self, amount: Amount, quota: &Quota, now: Time) -> Time {
        while let Some((_, returned)) = self.slices.pop_front_if(|slice| slice.0 <= now) {
            self.total -= returned;
        }
        let returns_at = return_time(quota.window.length(), now);
        self.add(amount, returns_at);
        self.total += amount;
        returns_at
    }

    /// Gives back `amount` from what was to return soonest.
    pub fn forget(&mut self, mut amount: Amount, now: Time) {
        for (_, slice) in self.slices.iter_mut().filter(|slice| slice.0 > now) {
            let part = amount.at_least_zero().min(*slice);
            (*slice, self.total, amount) = (*slice - part, self.total - part, amount - part);
        }
    }

    /// Counts `amount`, which was to return at `from`, as spent at `spent_at` if that is later.
    pub fn postpone(&mut self, amount: Amount, from: Time, window: Span, spent_at: Time) {
        let to = return_time(window, spent_at).min(from + longest_transit(window));
        let (Ok(index), true) = (self.find(from), to > from) else {
            return;
        };
        let amount = amount.min(self.slices[index].1);
        self.slices[index].1 -= amount;
        self.add(amount, to);
    }

    fn find(&self, returns_at: Time) -> Result<usize, usize> {
        self.slices
            .binary_search_by_key(&returns_at, |slice| slice.0)
    }

    fn add(&mut self, amount: Amount, returns_at: Time) {
        match self.find(returns_at) {
            Ok(index) => self.slices[index].1 += amount,
            Err(index) => self.slices.insert(index, (returns_at, amount)),
        }
    }

    /// As [`Self::charge`], for a call that is only planned and may be slow to reach the provider.
    pub fn plan(&mut self, amount: Amount, quota: &Quota, at: Time) {
        let window = quota.window.length();
        self.add(amount, return_time(window, at) + longest_transit(window));
        self.total += amount;
    }

    pub fn refund(&mut self, amount: Amount, returns_at: Time) {
        if let Ok(index) = self.find(returns_at) {
            let amount = amount.min(self.slices[index].1);
            self.slices[index].1 -= amount;
            self.total -= amount;
        }
    }
}
