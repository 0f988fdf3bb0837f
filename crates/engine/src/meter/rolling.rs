//! A window in which each cost returns one window length after it was spent.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::Quota;
use crate::{Amount, Span, Time};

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

impl Rolling {
    pub fn used(&self, now: Time) -> Amount {
        let returned = self.slices.iter().take_while(|slice| slice.0 <= now);
        self.total - returned.map(|slice| slice.1).sum()
    }

    pub fn empty_at(&self) -> Option<Time> {
        let last = self.slices.iter().rfind(|slice| slice.1 > Amount::ZERO);
        last.map(|slice| slice.0)
    }

    /// When no more than `level` will be in use.
    pub fn drained_to(&self, level: Amount, now: Time) -> Time {
        let (mut used, mut time) = (self.total, now);
        for (returns_at, amount) in &self.slices {
            if used <= level {
                break;
            }
            used -= *amount;
            time = time.max(*returns_at);
        }
        time
    }

    pub fn lasting_rate(&self, free: f64, window: Span, now: Time) -> f64 {
        // Over a shorter time, the gap between two returns would set the rate.
        let soonest = now + window / 20;
        let (mut available, mut rate) = (free, f64::INFINITY);
        for (returns_at, amount) in self.slices.iter().filter(|slice| slice.0 > now) {
            if *returns_at >= soonest {
                rate = rate.min(available / (*returns_at - now).as_seconds());
            }
            available += amount.as_f64();
        }
        rate.min(available / window.as_seconds())
    }

    pub fn charge(&mut self, amount: Amount, quota: &Quota, now: Time) -> Time {
        while let Some((_, returned)) = self.slices.pop_front_if(|slice| slice.0 <= now) {
            self.total -= returned;
        }
        let returns_at = return_time(quota.window.length(), now);
        match self.slices.back_mut() {
            Some(last) if last.0 == returns_at => last.1 += amount,
            _ => self.slices.push_back((returns_at, amount)),
        }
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
        let to = return_time(window, spent_at);
        let find =
            |slices: &VecDeque<(Time, Amount)>, time| slices.binary_search_by_key(&time, |s| s.0);
        let (Ok(index), true) = (find(&self.slices, from), to > from) else {
            return;
        };
        let amount = amount.min(self.slices[index].1);
        self.slices[index].1 -= amount;
        match find(&self.slices, to) {
            Ok(index) => self.slices[index].1 += amount,
            Err(index) => self.slices.insert(index, (to, amount)),
        }
    }

    pub fn refund(&mut self, amount: Amount, returns_at: Time) {
        if let Ok(index) = self.slices.binary_search_by_key(&returns_at, |s| s.0) {
            let amount = amount.min(self.slices[index].1);
            self.slices[index].1 -= amount;
            self.total -= amount;
        }
    }
}
