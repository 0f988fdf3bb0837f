//! A window whose whole limit returns at once.

use serde::{Deserialize, Serialize};

use super::Quota;
use crate::{Amount, Time};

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
