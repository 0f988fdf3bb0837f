//! Draws who spent the quota through the last few windows, in one panel for each strategy.

use std::ops::Range;

use forepace_engine::{Span, Time};

use super::{
    Report, Score, Strategy,
    plan::{Plan, windows_between},
    provider::Status,
    world::{Call, Hit, Observer},
};
use crate::svg::{Axis, COLORS, Chart, Document, INK, MUTED, Stroke};

const MAX_WINDOWS: i64 = 6;
const COLUMNS_PER_WINDOW: usize = 100;
const PANEL: (f64, f64) = (860.0, 125.0);
const PANEL_STEP: f64 = 180.0;
const TROUBLE: &str = COLORS[3];
const AGENT_COLORS: [&str; 5] = [COLORS[0], COLORS[1], COLORS[2], COLORS[4], COLORS[5]];

#[derive(Debug)]
pub(super) struct Picture {
    shown: Range<Time>,
    column: Span,
    /// Numbered from the start of the run.
    windows: Range<i64>,
    agents: Vec<String>,
    panels: Vec<Panel>,
}

/// Each list has an entry for each column.
#[derive(Debug)]
pub(super) struct Panel {
    strategy: Strategy,
    /// For each agent, the share of the limit that it was served.
    served: Vec<Vec<f64>>,
    turned_away: Vec<bool>,
    urgent_waiting: Vec<bool>,
}

/// Fills in one panel during a run.
pub(super) struct Painter<'a> {
    plan: &'a Plan<'a>,
    picture: &'a Picture,
    pub panel: Panel,
}

impl Painter<'_> {
    fn column(&self, time: Time) -> usize {
        let column = windows_between(self.picture.shown.start, time, self.picture.column);
        (column.max(0) as usize).min(self.panel.turned_away.len() - 1)
    }
}

impl Observer for Painter<'_> {
    fn hit(&mut self, hit: &Hit) {
        if !self.picture.shown.contains(&hit.time) {
            return;
        }
        let (agent, column) = (self.plan.sources[hit.source].agent, self.column(hit.time));
        if hit.status == Status::Served {
            self.panel.served[agent][column] += hit.cost / self.plan.limit.amount;
        } else if !self.plan.sources[hit.source].outside {
            self.panel.turned_away[column] = true;
        }
    }

    fn call(&mut self, call: &Call) {
        let until = call.waited_until(self.plan);
        if self.plan.sources[call.request.source].is_urgent()
            && until > call.born.max(self.picture.shown.start)
        {
            let columns = self.column(call.born)..=self.column(until);
            self.panel.urgent_waiting[columns].fill(true);
        }
    }
}

impl Picture {
    pub fn new(plan: &Plan) -> Self {
        let (window, end) = (plan.limit.window, plan.measured.end);
        let count = plan.measured_windows().min(MAX_WINDOWS);
        let last = windows_between(plan.start, end, window);
        Self {
            shown: end - window.scaled(count as f64)..end,
            column: window.scaled(1.0 / COLUMNS_PER_WINDOW as f64),
            windows: last - count..last,
            agents: plan
                .agents()
                .iter()
                .map(|agent| agent.name.clone())
                .collect(),
            panels: Vec::new(),
        }
    }

    pub fn painter<'a>(&'a self, strategy: Strategy, plan: &'a Plan) -> Painter<'a> {
        let columns = self.windows.clone().count() * COLUMNS_PER_WINDOW;
        Painter {
            plan,
            picture: self,
            panel: Panel {
                strategy,
                served: vec![vec![0.0; columns]; self.agents.len()],
                turned_away: vec![false; columns],
                urgent_waiting: vec![false; columns],
            },
        }
    }

    pub fn add(&mut self, panel: Panel) {
        self.panels.push(panel);
    }

    pub fn draw(&self, report: &Report) -> String {
        let title = "Quota spent in each window, by agent";
        let height = 80.0 + PANEL_STEP * self.panels.len() as f64;
        let mut page = Document::new((PANEL.0 + 80.0, height), title);
        page.text((60.0, 26.0), 16.0, INK, title);
        let mut legend: Vec<_> = AGENT_COLORS
            .into_iter()
            .cycle()
            .zip(self.agents.iter().map(String::as_str))
            .collect();
        legend.extend([
            (TROUBLE, "call refused or failed"),
            (INK, "urgent work waiting"),
        ]);
        page.legend((60.0, 50.0), &legend);
        for (row, panel) in self.panels.iter().enumerate() {
            let x = Axis {
                range: self.windows.start as f64..self.windows.end as f64,
                label: &|edge| {
                    if edge.fract() == 0.0 && edge < self.windows.end as f64 {
                        format!("window {edge}")
                    } else {
                        String::new()
                    }
                },
            };
            let y = Axis {
                range: 0.0..1.25,
                label: &|share| format!("{:.0}%", share * 100.0),
            };
            let summary = report
                .strategies
                .get(&panel.strategy)
                .map(summary)
                .unwrap_or_default();
            let title = format!("{}: {summary}", panel.strategy.label());
            let mut chart = page.chart((60.0, 92.0 + PANEL_STEP * row as f64), PANEL, &title, x, y);
            self.draw_spending(&mut chart, panel);
            self.draw_marks(&mut chart, &panel.turned_away, 1.09, TROUBLE);
            self.draw_marks(&mut chart, &panel.urgent_waiting, 1.18, INK);
        }
        page.finish()
    }

    fn x(&self, column: usize) -> f64 {
        self.windows.start as f64 + column as f64 / COLUMNS_PER_WINDOW as f64
    }

    fn draw_spending(&self, chart: &mut Chart, panel: &Panel) {
        for first in (0..panel.turned_away.len()).step_by(COLUMNS_PER_WINDOW) {
            let mut layer: Vec<_> = (0..=COLUMNS_PER_WINDOW)
                .map(|step| (self.x(first + step), 0.0, 0.0))
                .collect();
            for (served, color) in panel.served.iter().zip(AGENT_COLORS.into_iter().cycle()) {
                let mut spent = 0.0;
                for ((_, lower, upper), amount) in layer[1..].iter_mut().zip(&served[first..]) {
                    spent += amount;
                    (*lower, *upper) = (*upper, *upper + spent);
                }
                if spent > 0.0 {
                    chart.area(&layer, color);
                }
            }
        }
        let limit = [
            (self.windows.start as f64, 1.0),
            (self.windows.end as f64, 1.0),
        ];
        chart.line(limit, MUTED, Stroke::Dashed);
    }

    /// A bar over each run of marked columns.
    fn draw_marks(&self, chart: &mut Chart, marks: &[bool], height: f64, color: &str) {
        let mut column = 0;
        for run in marks.chunk_by(PartialEq::eq) {
            if run[0] {
                let edge = |column| (self.x(column), height - 0.025, height + 0.025);
                chart.area(&[edge(column), edge(column + run.len())], color);
            }
            column += run.len();
        }
    }
}

/// The figures are those of the whole measured run.
fn summary(score: &Score) -> String {
    let mut text = format!("{:.1}% used, {} refused", score.used * 100.0, score.refused);
    if let Some(late) = score.urgent.as_ref().and_then(|urgent| urgent.late) {
        text += &format!(", {:.1}% of urgent cost waited for a reset", late * 100.0);
    }
    if let Some(delay) = score.job_delay {
        text += &format!(", jobs delayed {delay:.2} windows");
    }
    text
}
