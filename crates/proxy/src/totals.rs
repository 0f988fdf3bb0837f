//! What has passed through the proxy.

use std::{
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    /// Requests for a provider, the refused ones included.
    pub calls: u64,
    /// Calls that went upstream. Most others were refused, or their clients left while they were held.
    pub sent: u64,
    /// Calls that forepace answered itself, because they could not go in time or at all.
    pub refused: u64,
    /// Calls that were sent without approval: plan logins, and calls made while failing open.
    pub ungoverned: u64,
    /// Calls that GitHub answered with 304, and the proxy from its cache.
    pub revalidated: u64,
    pub tokens: f64,
    /// How long at least one call was being held.
    pub waited: Duration,
}

#[derive(Default)]
pub(crate) struct Tally(Mutex<Counts>);

#[derive(Default)]
struct Counts {
    totals: Totals,
    held_calls: usize,
    holding_since: Option<Instant>,
}

/// Counts as a held call until it is dropped.
pub(crate) struct Held<'a>(&'a Tally);

impl Tally {
    pub fn totals(&self) -> Totals {
        self.lock().totals
    }

    pub fn add(&self, change: impl FnOnce(&mut Totals)) {
        change(&mut self.lock().totals);
    }

    pub fn hold(&self) -> Held<'_> {
        let mut counts = self.lock();
        counts.held_calls += 1;
        counts.holding_since.get_or_insert_with(Instant::now);
        Held(self)
    }

    fn lock(&self) -> MutexGuard<'_, Counts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Held<'_> {
    fn drop(&mut self) {
        let mut counts = self.0.lock();
        counts.held_calls -= 1;
        if counts.held_calls == 0
            && let Some(since) = counts.holding_since.take()
        {
            counts.totals.waited += since.elapsed();
        }
    }
}
