//! Makes an observable instrument in a line or two.

use std::sync::Arc;

use forepace_proto::{Pool, Timestamp};
use opentelemetry::{
    KeyValue,
    metrics::{AsyncInstrument, Meter},
};

use super::{
    collector::{Collector, DaemonStatus, Snapshot},
    counts::Table,
};

/// Takes the series of one instrument. A series that is not given has ended.
pub(super) struct Series<'a, T>(&'a dyn AsyncInstrument<T>);

impl<T> Series<'_, T> {
    pub fn put(&self, value: impl Into<Option<T>>, labels: &[(&'static str, &str)]) {
        let Some(value) = value.into() else { return };
        let pair = |&(key, text): &(&'static str, &str)| KeyValue::new(key, text.to_owned());
        self.0
            .observe(value, &labels.iter().map(pair).collect::<Vec<_>>());
    }
}

impl Series<'_, u64> {
    pub fn put_table<const COLUMNS: usize, const ROWS: usize>(
        &self,
        (row_key, table): (&'static str, &Table<COLUMNS, ROWS>),
        (column_key, columns): (&'static str, [&str; COLUMNS]),
    ) {
        for (row, counts) in table.rows() {
            for (column, count) in columns.into_iter().zip(counts) {
                self.put(count, &[(row_key, row), (column_key, column)]);
            }
        }
    }
}

pub(super) struct Instruments<'a> {
    pub meter: &'a Meter,
    pub collector: &'a Arc<Collector>,
}

impl Instruments<'_> {
    /// A name ends with its unit, if it has one: "pool.data_age s".
    fn split(name: &str) -> (String, String) {
        let (name, unit) = name.split_once(' ').unwrap_or((name, ""));
        (format!("forepace.{name}"), unit.to_owned())
    }

    pub fn gauge(
        &self,
        name: &str,
        help: &'static str,
        observe: impl Fn(&Snapshot, Series<f64>) + Send + Sync + 'static,
    ) {
        let (collector, (name, unit)) = (self.collector.clone(), Self::split(name));
        (self.meter.f64_observable_gauge(name).with_unit(unit))
            .with_description(help)
            .with_callback(move |series| observe(&collector.latest(), Series(series)))
            .build();
    }

    pub fn counter(&self, name: &str, help: &'static str, observe: fn(&Snapshot, Series<u64>)) {
        let (collector, (name, unit)) = (self.collector.clone(), Self::split(name));
        (self.meter.u64_observable_counter(name).with_unit(unit))
            .with_description(help)
            .with_callback(move |series| observe(&collector.latest(), Series(series)))
            .build();
    }

    pub fn daemon(&self, name: &str, help: &'static str, value: fn(&DaemonStatus) -> f64) {
        self.gauge(name, help, move |all, series| {
            series.put(value(&all.status), &[])
        });
    }

    pub fn pool(&self, name: &str, help: &'static str, value: fn(&Pool, Timestamp) -> Option<f64>) {
        self.gauge(name, help, move |all, series| {
            for pool in &all.status.pools {
                series.put(value(pool, all.status.now), &[("pool", &pool.id)]);
            }
        });
    }
}

/// From one time to another, and never negative.
pub(super) fn seconds(from: Timestamp, to: Timestamp) -> f64 {
    to.as_micros().saturating_sub(from.as_micros()).max(0) as f64 / 1e6
}
