//! A window whose whole limit returns at once.

use serde::{Deserialize, Serialize};

use super::timeline::{Margin, release_span};
use crate::{Amount, Time, quota::Quota};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Fixed {
    pub edges: Option<(Time, Time)>,
    used: Amount,
}

impl Fixed {
    pub fn empty(edges: Option<(Time, Time)>) -> Self {
        Self {
            edges,
            used: Amount::ZERO,
        }
    }

    fn end(&self, now: Time) -> Option<Time> {
        self.edges.map(|(_, end)| end).filter(|end| now < *end)
    }

    pub fn used(&self, now: Time) -> Amount {
        self.end(now).map_or(Amount::ZERO, |_| self.used)
    }

    pub fn reset_at(&self, quota: &Quota, now: Time) -> Option<Time> {
        let aligned = quota.window.aligned_in.is_some();
        self.end(now)
            .or_else(|| aligned.then(|| quota.window.edges(now).1))
    }

    /// See [`super::Timeline::ready_at`].
    pub fn ready_at(
        &self,
        need: Amount,
        ahead: Amount,
        margin: &Margin,
        quota: &Quota,
        from: Time,
    ) -> Time {
        let (window, usable) = (quota.window.length(), quota.limit - margin.reserve);
        let need = need.min(usable);
        let after = |end: Time| {
            let opens_at = from.max(end + margin.reset_lag);
            (opens_at, quota.window.edges(opens_at))
        };
        let (mut first, (mut start, mut end)) = match self.edges {
            Some(edges) if from < edges.1 => (from, edges),
            Some((_, end)) => after(end),
            None => (from, quota.window.edges(from)),
        };
        let part = |from: Time, end: Time| (end - from).as_seconds() / window.as_seconds();
        let (spoken_for, since) = margin.spoken_for;
        let gone = match start > margin.window_start {
            true => Amount::ZERO,
            false => spoken_for
                .scaled(part(since, end).min(1.0))
                .min(usable - need),
        };
        let mut used = self.used(from) + ahead;
        if used + gone + need > usable {
            let left_over = (ahead - (usable - self.used(from)).at_least_zero()).at_least_zero();
            let (windows, last) = (left_over + need).whole_times_below(usable);
            (first, (start, end)) = after(end + window * windows);
            used = (last - need).at_least_zero();
        }

        let is_later = start > margin.window_start;
        let (held, gone) = match is_later {
            // How much a later window will hold back is a guess, so it never stops the first in line.
            true => (margin.held.min(usable - need), Amount::ZERO),
            false => (margin.held - spoken_for, gone),
        };
        // Less than one call is of no use to anybody, and holding it would waste the last call.
        let spare = (usable - used - need - gone).max(need.min(Amount::from_f64(1.0)));
        if spare < held.scaled(part(first, end)) {
            first = first.max(end - window.scaled(spare.over(held)));
        }
        if (is_later || margin.crowded) && used > Amount::ZERO {
            let turn = release_span(window).scaled(used.over(quota.limit));
            first = first.max(start + margin.reset_lag + turn);
        }
        first
    }

    pub fn charge(&mut self, amount: Amount, quota: &Quota, now: Time) -> Time {
        let end = self.end(now).unwrap_or_else(|| {
            let edges = quota.window.edges(now);
            *self = Self::empty(Some(edges));
            edges.1
        });
        self.used += amount;
        end
    }

    pub fn refund(&mut self, amount: Amount, charged_until: Time) {
        if self.edges.is_some_and(|(_, end)| end == charged_until) {
            self.used = (self.used - amount).at_least_zero();
        }
    }
}
