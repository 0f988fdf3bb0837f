//! Draws how well each model was calibrated, and its forecasts in a few windows.

use super::score::SLACK;
use super::{LEVELS, Plan, Prediction, Run};
use crate::svg::{Axis, COLORS, Document, INK, MUTED, Point, Stroke};

const PANEL: Point = (270.0, 220.0);

/// The windows that are drawn, by the rank of their totals.
const SAMPLES: [(&str, f64); 4] = [
    ("A quiet window", 0.2),
    ("A typical window", 0.5),
    ("A busy window", 0.8),
    ("The busiest window", 1.0),
];

/// Risks are grouped into this many equal ranges.
const RISK_GROUPS: usize = 5;

impl Plan {
    /// An SVG page about `runs`, headed by `title`.
    pub fn chart(&self, runs: &[Run], title: &str) -> String {
        let mut page = Document::new((1040.0, 690.0), title);
        page.text((20.0, 30.0), 16.0, INK, title);
        let mut legend: Vec<_> = (COLORS.into_iter().zip(runs))
            .map(|(color, run)| (color, run.model.name()))
            .collect();
        legend.push((INK, "demand"));
        page.legend((20.0, 56.0), &legend);

        diagonal(
            &mut page,
            0,
            "Outcomes under each forecast percentile",
            runs,
            |run| self.calibration(run),
        );
        diagonal(
            &mut page,
            3,
            "Times that it ran out, by forecast risk",
            runs,
            |run| self.reliability(run),
        );

        let mut windows: Vec<_> = self
            .windows()
            .enumerate()
            .skip(self.settings.skip)
            .collect();
        windows.sort_by_cached_key(|(_, steps)| steps.iter().sum::<f64>().to_bits());
        for (place, (name, level)) in [1, 2, 4, 5].into_iter().zip(SAMPLES) {
            let rank = (level * windows.len().saturating_sub(1) as f64) as usize;
            if let Some(&(window, steps)) = windows.get(rank) {
                self.sample(&mut page, place, name, (window, steps), runs);
            }
        }
        let key = "Left: a calibrated model follows the diagonal. Right: each model's median and \
                   80% interval for the final demand (dashed), as shares of the limit, through the window.";
        page.text((20.0, 672.0), 11.0, MUTED, key);
        page.finish()
    }

    /// For each level, the share of outcomes under that quantile.
    ///
    /// An outcome that ties with a run of quantiles, as silence does, is spread evenly over them.
    fn calibration(&self, run: &Run) -> Vec<Point> {
        let slack = SLACK * self.limit;
        let under = |each: &Prediction, level: f64| {
            let passed = each
                .quantiles
                .partition_point(|&quantile| quantile < each.outcome - slack);
            let tied = each
                .quantiles
                .partition_point(|&quantile| quantile <= each.outcome + slack);
            let from = passed.checked_sub(1).map_or(0.0, |last| LEVELS[last]);
            let to = LEVELS.get(tied).unwrap_or(&1.0);
            ((level - from) / (to - from)).clamp(0.0, 1.0)
        };
        let share = |level| {
            let total: f64 = run.predictions.iter().map(|each| under(each, level)).sum();
            total / run.predictions.len() as f64
        };
        LEVELS.map(|level| (level, share(level))).to_vec()
    }

    /// For each group of risks, their mean and how often the limit was reached.
    fn reliability(&self, run: &Run) -> Vec<Point> {
        let mut groups = [(0.0, 0.0, 0.0); RISK_GROUPS];
        for each in run.predictions.iter().filter(|each| each.used < self.limit) {
            let group = ((each.risk * RISK_GROUPS as f64) as usize).min(RISK_GROUPS - 1);
            let (risks, reached, count) = &mut groups[group];
            *risks += each.risk;
            *reached += f64::from(each.outcome >= self.limit);
            *count += 1.0;
        }
        (groups.iter().filter(|(.., count)| *count > 0.0))
            .map(|(risks, reached, count)| (risks / count, reached / count))
            .collect()
    }

    fn sample(
        &self,
        page: &mut Document,
        place: usize,
        name: &str,
        (window, steps): (usize, &[f64]),
        runs: &[Run],
    ) {
        let mut demand = vec![(0.0, 0.0)];
        let mut used = 0.0;
        for (step, amount) in steps.iter().enumerate() {
            used += amount / self.limit;
            demand.push(((step + 1) as f64 / steps.len() as f64, used));
        }
        let title = format!("{name} (number {window})");
        let medians = (runs.iter().flat_map(|run| &run.predictions))
            .filter(|each| each.window == window)
            .map(|each| each.quantile(0.5) / self.limit);
        let top = 1.2 * medians.fold(used.max(1.0), f64::max);
        let mut chart = page.chart(corner(place), PANEL, &title, shares(1.0), shares(top));
        let elapsed = |each: &Prediction| {
            (each.seconds - self.time(window, 0)) / self.settings.window_seconds
        };
        for (run, color) in runs.iter().zip(COLORS) {
            let predictions = run.predictions.iter().filter(|each| each.window == window);
            let at = |each: &Prediction, level| each.quantile(level) / self.limit;
            let band: Vec<_> = (predictions.clone())
                .map(|each| (elapsed(each), at(each, 0.1), at(each, 0.9)))
                .collect();
            chart.band(&band, color);
            chart.line(
                predictions.map(|each| (elapsed(each), at(each, 0.5))),
                color,
                Stroke::Solid,
            );
        }
        chart.line([(0.0, used), (1.0, used)], INK, Stroke::Dashed);
        chart.line(demand, INK, Stroke::Solid);
    }
}

fn diagonal(
    page: &mut Document,
    place: usize,
    title: &str,
    runs: &[Run],
    points: impl Fn(&Run) -> Vec<Point>,
) {
    let mut chart = page.chart(corner(place), PANEL, title, shares(1.0), shares(1.0));
    chart.line([(0.0, 0.0), (1.0, 1.0)], MUTED, Stroke::Dashed);
    for (run, color) in runs.iter().zip(COLORS) {
        chart.line(points(run), color, Stroke::Solid);
    }
}

/// Where a panel goes, counting along rows of three.
fn corner(place: usize) -> Point {
    (
        65.0 + 340.0 * (place % 3) as f64,
        105.0 + 295.0 * (place / 3) as f64,
    )
}

fn shares(top: f64) -> Axis<'static> {
    Axis {
        range: 0.0..top,
        label: &|share| format!("{:.0}%", 100.0 * share),
    }
}
