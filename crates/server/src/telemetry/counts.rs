//! Plain counters, which the writer adds to a batch at a time. An OpenTelemetry counter would hash
//! its labels on every call, and could never let a series end.

use std::{
    collections::BTreeSet,
    time::{Duration, Instant},
};

use compact_str::CompactString;
use foldhash::HashMap;
use forepace_engine::OTHERS;
use forepace_proto::{Event, IntentDecided, event::Kind};

pub(super) const VERDICTS: [&str; 3] = ["approve", "throttle", "deny"];
pub(super) const URGENCIES: [&str; 4] = ["background", "normal", "high", "critical"];
pub(super) const OUTCOMES: [&str; 2] = ["success", "failure"];
pub(super) const REFUSALS: [&str; 6] = [
    "quota_spent",
    "hidden_limit",
    "overload",
    "out_of_money",
    "too_large",
    "not_a_limit",
];

/// An identity's series end after it has been silent for this long.
const IDENTITY_MEMORY: Duration = Duration::from_secs(3600);

/// `COLUMNS` counters for each name. Names beyond the first `ROWS` are counted as "(others)".
#[derive(Clone, Default)]
pub(super) struct Table<const COLUMNS: usize, const ROWS: usize>(
    HashMap<CompactString, Row<COLUMNS>>,
);

#[derive(Clone)]
struct Row<const COLUMNS: usize> {
    counts: [u64; COLUMNS],
    counted_at: Instant,
}

impl<const COLUMNS: usize, const ROWS: usize> Table<COLUMNS, ROWS> {
    /// Returns the new count.
    fn add(&mut self, name: &str, column: usize, now: Instant) -> u64 {
        // An empty `String` points at no memory, and comparing it stalls some processors' memcmp.
        let name = if name.is_empty() { &OTHERS[..0] } else { name };
        let row = match self.0.get_mut(name) {
            Some(row) => row,
            None => self.row(name, now),
        };
        row.counted_at = now;
        row.counts.get_mut(column).map_or(0, |count| {
            *count += 1;
            *count
        })
    }

    fn row(&mut self, name: &str, now: Instant) -> &mut Row<COLUMNS> {
        let fits = self.0.len() < ROWS || self.0.contains_key(name);
        let name = if fits { name } else { OTHERS };
        self.0.entry(name.into()).or_insert(Row {
            counts: [0; COLUMNS],
            counted_at: now,
        })
    }

    /// Ends the rows of other names.
    pub fn keep_to(&mut self, names: &BTreeSet<String>) {
        self.0
            .retain(|name, _| name == OTHERS || names.contains(name.as_str()));
    }

    /// Also starts these names at zero, so that Prometheus's `increase` sees their first count.
    pub fn set_to(&mut self, names: &BTreeSet<String>, now: Instant) {
        self.keep_to(names);
        for name in names {
            self.row(name, now);
        }
    }

    pub fn rows(&self) -> impl Iterator<Item = (&str, [u64; COLUMNS])> {
        self.0.iter().map(|(name, row)| (name.as_str(), row.counts))
    }
}

#[derive(Clone, Default)]
pub(super) struct Counts {
    /// A column for each urgency within each verdict.
    pub by_rule: Table<12, 300>,
    pub by_pool: Table<3, 1000>,
    pub by_identity: Table<3, 200>,
    pub shadowed: Table<3, 300>,
    pub rule_failures: Table<1, 300>,
    pub refusals: Table<6, 300>,
    pub polls: Table<2, 300>,
    pub denials: [u64; 5],
    pub reloads: [u64; 2],
    pub last_reload_failed: bool,
    pub expired_leases: u64,
    pub events: u64,
    pub written_bytes: u64,
    pub log_failures: u64,
    pub fleet_data_losses: u64,
}

/// The API's enums count from 1, in the order of the lists above.
fn column(value: i32) -> usize {
    value.unsigned_abs().saturating_sub(1) as usize
}

impl Counts {
    pub fn add(&mut self, event: &Event, now: Instant) {
        self.events += 1;
        match &event.kind {
            Some(Kind::IntentDecided(decided)) => self.add_decision(decided, now),
            Some(Kind::LeaseExpired(expired)) => {
                self.expired_leases += expired.lease_ids.len() as u64;
            }
            Some(Kind::ProviderError(error)) if !error.from_peer => {
                (self.refusals).add(&error.provider_id, column(error.refusal), now);
            }
            Some(Kind::ProviderPollObserved(poll)) => {
                let failed = !poll.error.is_empty();
                self.polls.add(&poll.provider_id, failed.into(), now);
            }
            _ => {}
        }
    }

    fn add_decision(&mut self, decided: &IntentDecided, now: Instant) {
        let verdict = column(decided.verdict);
        let cell = verdict * URGENCIES.len() + column(decided.urgency);
        self.by_rule.add(&decided.rule, cell, now);
        self.by_identity.add(&decided.identity, verdict, now);
        for cost in &decided.costs {
            self.by_pool.add(&cost.pool_id, verdict, now);
        }
        if let Some(shadow) = &decided.shadow {
            self.shadowed.add(&shadow.rule, column(shadow.verdict), now);
        }
        for failure in &decided.rule_failures {
            let failures = self.rule_failures.add(&failure.rule, 0, now);
            // A faulty rule fails on every ask, which must not flood the log.
            if failures.is_power_of_two() {
                tracing::warn!(
                    rule = failure.rule,
                    failures,
                    error = failure.error,
                    "a rule failed"
                );
            }
        }
    }

    pub fn forget_silent_identities(&mut self, now: Instant) {
        (self.by_identity.0).retain(|_, row| now.duration_since(row.counted_at) < IDENTITY_MEMORY);
    }
}

#[cfg(test)]
mod tests {
    use forepace_proto::{Refusal, Urgency, Verdict};

    use super::*;

    fn sorted<const ROWS: usize>(table: &Table<1, ROWS>) -> Vec<(&str, [u64; 1])> {
        let mut rows: Vec<_> = table.rows().collect();
        rows.sort_unstable();
        rows
    }

    #[test]
    fn the_label_lists_follow_the_api() {
        fn words<T: TryFrom<i32>>(name: fn(&T) -> &'static str) -> Vec<String> {
            let values = (1..).map_while(|number| T::try_from(number).ok());
            (values.map(|value| name(&value).split_once('_').unwrap().1.to_lowercase())).collect()
        }
        assert_eq!(words(Verdict::as_str_name), VERDICTS);
        assert_eq!(words(Urgency::as_str_name), URGENCIES);
        assert_eq!(words(Refusal::as_str_name), REFUSALS);
    }

    #[test]
    fn a_full_table_loses_no_count() {
        let mut table = Table::<1, 2>::default();
        for name in ["a", "b", "c", "d", "a"] {
            table.add(name, 0, Instant::now());
        }
        assert_eq!(sorted(&table), [(OTHERS, [2]), ("a", [2]), ("b", [1])]);
    }

    #[test]
    fn rows_begin_and_end_with_their_subjects() {
        let (mut table, now) = (Table::<1, 2>::default(), Instant::now());
        table.add("gone", 0, now);
        table.add("kept", 0, now);
        table.set_to(&["new".into(), "kept".into()].into(), now);
        assert_eq!(sorted(&table), [("kept", [1]), ("new", [0])]);
    }

    #[test]
    fn a_silent_identity_is_forgotten() {
        let (mut counts, start) = (Counts::default(), Instant::now());
        for (name, at) in [("silent", start), ("busy", start + IDENTITY_MEMORY / 2)] {
            counts.by_identity.add(name, 0, at);
        }
        counts.forget_silent_identities(start + IDENTITY_MEMORY);
        let names: Vec<_> = counts.by_identity.rows().map(|row| row.0).collect();
        assert_eq!(names, ["busy"]);
    }
}
