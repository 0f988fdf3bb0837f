//! The recent rate, by least squares on snapshots.

use crate::scale::HOUR;

/// The running total of a window at one time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Snapshot {
    /// The time.
    pub at: f64,
    /// The total by then.
    pub used: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Slope {
    pub per_hour: f64,
    /// The squared standard error.
    pub variance: f64,
}

impl Slope {
    /// Absent for fewer than three snapshots, and for a flat series, since a quiet caller may come back.
    pub fn fit(snapshots: &[Snapshot]) -> Option<Self> {
        let [first, _, .., last] = snapshots else {
            return None;
        };
        if first.at == last.at || snapshots.iter().all(|each| each.used == first.used) {
            return None;
        }
        let count = snapshots.len() as f64;
        let points = snapshots
            .iter()
            .map(|each| ((each.at - first.at) / HOUR, each.used - first.used));
        let mean_hours = points.clone().map(|(hours, _)| hours).sum::<f64>() / count;
        let mean_used = points.clone().map(|(_, used)| used).sum::<f64>() / count;
        let centred = points.map(|(hours, used)| (hours - mean_hours, used - mean_used));
        let spread: f64 = centred.clone().map(|(hours, _)| hours * hours).sum();
        let per_hour = centred.clone().map(|(x, y)| x * y).sum::<f64>() / spread;
        let residue: f64 = centred.map(|(x, y)| (y - per_hour * x).powi(2)).sum();
        let variance = residue / (count - 2.0) / spread;
        (per_hour.is_finite() && variance.is_finite()).then_some(Self { per_hour, variance })
    }

    /// The same slope where the amount `unit` counts as 1.
    pub fn in_units_of(self, unit: f64) -> Self {
        Self {
            per_hour: self.per_hour / unit,
            variance: self.variance / (unit * unit),
        }
    }
}

/// The snapshots from `from` to `to`, without those before a drop, which means a missed reset.
pub(crate) fn recent(snapshots: &[Snapshot], from: f64, to: f64) -> &[Snapshot] {
    let slack = (to - from) * 1e-6;
    let snapshots = &snapshots[..snapshots.partition_point(|each| each.at <= to + slack)];
    let snapshots = &snapshots[snapshots.partition_point(|each| each.at < from - slack)..];
    let drop = snapshots
        .windows(2)
        .rposition(|pair| pair[1].used < pair[0].used);
    &snapshots[drop.map_or(0, |before| before + 1)..]
}

/// The running total at `at`: linear between snapshots, and level outside them.
pub(crate) fn interpolate(snapshots: &[Snapshot], at: f64) -> f64 {
    let (before, after) = snapshots.split_at(snapshots.partition_point(|each| each.at <= at));
    match (before.last(), after.first()) {
        (Some(a), Some(b)) => a.used + (b.used - a.used) * (at - a.at) / (b.at - a.at),
        (Some(only), None) | (None, Some(only)) => only.used,
        (None, None) => 0.0,
    }
}
