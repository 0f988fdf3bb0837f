//! A pool's last week, by the hour.

use std::collections::VecDeque;

use forepace_proto::{PoolHour, ProviderError, Refusal};
use serde::{Deserialize, Serialize};

use super::State;
use crate::{Span, Time, meter::Meter, names::provider_of};

const KEPT_FOR: Span = Span::days(7);

/// Only the hours in which anything happened, oldest first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct History(VecDeque<(Time, Hour)>);

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Hour {
    peak: f64,
    resets: u32,
    refusals: u32,
    waits: u32,
}

impl History {
    pub fn note_use(&mut self, meter: &Meter, at: Time) {
        let used = meter.used(at).over(meter.limit());
        self.update(at, |hour| hour.peak = hour.peak.max(used));
    }

    pub fn note_reset(&mut self, now: Time) {
        self.update(now, |hour| hour.resets = hour.resets.saturating_add(1));
    }

    pub fn note_wait(&mut self, now: Time) {
        self.update(now, |hour| hour.waits = hour.waits.saturating_add(1));
    }

    fn update(&mut self, at: Time, change: impl FnOnce(&mut Hour)) {
        let start = at.floor(Span::HOUR);
        if self.0.back().is_none_or(|(last, _)| *last < start) {
            self.0.retain(|(old, _)| start - *old < KEPT_FOR);
            self.0.push_back((start, Hour::default()));
        }
        if let Some((_, hour)) = self.0.back_mut() {
            change(hour);
        }
    }

    pub fn hours(&self, now: Time) -> Vec<PoolHour> {
        let recent = self.0.iter().filter(|(start, _)| now - *start < KEPT_FOR);
        let hours = recent.map(|&(start, hour)| PoolHour {
            start: Some(start.into()),
            peak: hour.peak,
            resets: hour.resets,
            refusals: hour.refusals,
            waits: hour.waits,
        });
        hours.collect()
    }
}

impl State {
    pub(super) fn note_refusal(&mut self, error: &ProviderError) {
        if error.refusal() == Refusal::NotALimit {
            return;
        }
        let now = self.time;
        let count = |history: &mut History| {
            history.update(now, |hour| hour.refusals = hour.refusals.saturating_add(1));
        };
        if error.pool_ids.is_empty() {
            let pools = self.pools.iter_mut();
            let pools = pools.filter(|(id, _)| provider_of(id) == error.provider_id);
            pools.for_each(|(_, pool)| count(&mut pool.history));
        }
        for id in &error.pool_ids {
            self.with_pool(id, |pool, _| count(&mut pool.history));
        }
    }
}
