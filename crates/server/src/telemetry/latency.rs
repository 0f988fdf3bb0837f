//! Histograms of time. They see every value at ordinary rates, and a sample of a flood.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::{Duration, Instant},
};

use opentelemetry::metrics::{Histogram, Meter};

/// In each second, so many values are taken, and after them one in `STRIDE`.
const WHOLE: u64 = 200;
/// A prime, so that it does not fall into step with a client's batches.
const STRIDE: u64 = 61;

const FAST: &[f64] = &[
    0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0,
];
const SLOW: &[f64] = &[
    0.01, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0, 300.0, 900.0, 3600.0,
];

pub(super) struct Latency {
    histograms: Vec<Histogram<f64>>,
    origin: Instant,
    second: AtomicU64,
    seen: AtomicU64,
}

impl Latency {
    pub fn decisions(meters: &[Meter]) -> Self {
        let help = "Time from an ask's arrival to its answer, for asks with no max_wait. Sampled under load.";
        Self::new(meters, "forepace.decision.duration", help, FAST)
    }

    pub fn waits(meters: &[Meter]) -> Self {
        let help = "Time that intents spent in the queue. Sampled under load.";
        Self::new(meters, "forepace.queue.wait", help, SLOW)
    }

    pub fn flushes(meters: &[Meter]) -> Self {
        let help = "Time to append and flush a batch of events. Sampled under load.";
        Self::new(meters, "forepace.log.flush.duration", help, FAST)
    }

    fn new(meters: &[Meter], name: &'static str, help: &'static str, bounds: &[f64]) -> Self {
        let histogram = |meter: &Meter| {
            let builder = meter.f64_histogram(name).with_description(help);
            builder
                .with_unit("s")
                .with_boundaries(bounds.into())
                .build()
        };
        Self {
            histograms: meters.iter().map(histogram).collect(),
            origin: Instant::now(),
            second: AtomicU64::new(0),
            seen: AtomicU64::new(0),
        }
    }

    /// Tells the time, so that `wants_one` need not read a clock.
    pub fn advance(&self, now: Instant) {
        let second = now.duration_since(self.origin).as_secs();
        if self.second.load(Relaxed) != second {
            self.second.store(second, Relaxed);
            self.seen.store(0, Relaxed);
        }
    }

    pub fn wants_one(&self) -> bool {
        let seen = self.seen.fetch_add(1, Relaxed);
        seen < WHOLE || seen.is_multiple_of(STRIDE)
    }

    pub fn record(&self, time: Duration) {
        for histogram in &self.histograms {
            histogram.record(time.as_secs_f64(), &[]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_sampled_until_the_next_second() {
        let latency = Latency::decisions(&[]);
        let taken = |offered| (0..offered).filter(|_| latency.wants_one()).count() as u64;
        assert_eq!(taken(WHOLE), WHOLE);
        assert_eq!(taken(100 * STRIDE), 100);
        latency.advance(latency.origin + Duration::from_secs(1));
        assert_eq!(taken(WHOLE), WHOLE);
    }
}
