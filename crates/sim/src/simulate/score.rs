//! The figures of one run. Only what happens after the warm-up counts.

use std::collections::BTreeMap;

use forepace_engine::{Kind, Span, Time};
use serde::Serialize;

use super::{
    plan::{Plan, windows_between},
    provider::Status,
    world::{Call, Hit, Record},
};

/// `peak` is measured over a window cut into this many parts.
const PEAK_SLICES: f64 = 60.0;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Score {
    /// Governed calls that the provider answered with 429.
    pub refused: usize,
    /// Governed calls that were sent into an outage.
    pub failed: usize,
    /// The share of the quota that was spent, outside usage included.
    pub used: f64,
    /// The most that governed agents sent in a sixtieth of a window, as a share of the limit.
    pub peak: f64,
    /// The longest time in which no governed call was served.
    pub longest_gap_seconds: f64,
    /// How often the pool's forecast changed colour. The baselines have none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub state_changes: Option<u64>,
    /// High and critical work together.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub urgent: Option<Service>,
    pub agents: BTreeMap<String, Service>,
}

/// How some calls fared. A call that was never served waits until it is dropped or the run ends.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Service {
    pub calls: usize,
    /// The share of the quota that they got.
    pub used: f64,
    /// The share of their cost that was denied or given up.
    pub dropped: f64,
    /// The share of their cost that was not served before the next reset. Only fixed windows have one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub late: Option<f64>,
    pub wait_p50_seconds: f64,
    pub wait_p99_seconds: f64,
}

impl Score {
    pub(super) fn new(plan: &Plan, record: &Record) -> Self {
        let agents = plan.agents();
        let hits = || {
            record
                .hits
                .iter()
                .filter(|hit| plan.measured.contains(&hit.time))
        };
        let governed = || hits().filter(|hit| !agents[hit.agent].outside);
        let served = |hit: &&Hit| hit.status == Status::Served;
        let service = |chosen: &dyn Fn(usize) -> bool| {
            let calls = record
                .calls
                .iter()
                .filter(|call| chosen(call.arrival.agent) && plan.measured.contains(&call.born));
            let used = total(
                hits()
                    .filter(served)
                    .filter(|hit| chosen(hit.agent))
                    .map(|hit| hit.cost),
            );
            Service::new(plan, &calls.collect::<Vec<_>>(), used)
        };

        let mut slices = BTreeMap::<i64, f64>::new();
        for hit in governed() {
            let slice = windows_between(
                plan.start,
                hit.time,
                plan.limit.window.scaled(1.0 / PEAK_SLICES),
            );
            *slices.entry(slice).or_default() += hit.cost;
        }
        let (mut last, mut longest_gap) = (plan.measured.start, Span::ZERO);
        for time in governed()
            .filter(served)
            .map(|hit| hit.time)
            .chain([plan.measured.end])
        {
            longest_gap = longest_gap.max(time - std::mem::replace(&mut last, time));
        }
        Self {
            refused: governed()
                .filter(|hit| matches!(hit.status, Status::Refused { .. }))
                .count(),
            failed: governed()
                .filter(|hit| hit.status == Status::Failed)
                .count(),
            used: total(hits().filter(served).map(|hit| hit.cost)) / quota(plan),
            peak: slices.into_values().fold(0.0, f64::max) / plan.limit.amount,
            longest_gap_seconds: longest_gap.as_seconds(),
            state_changes: None,
            urgent: agents
                .iter()
                .any(|agent| agent.is_urgent())
                .then(|| service(&|agent| agents[agent].is_urgent())),
            agents: (agents.iter().enumerate())
                .map(|(index, agent)| (agent.name.clone(), service(&|other| other == index)))
                .collect(),
        }
    }
}

impl Service {
    fn new(plan: &Plan, calls: &[&Call], used: f64) -> Self {
        let share = |chosen: &dyn Fn(&Call) -> bool| {
            let cost = |call: &&Call| call.arrival.cost;
            let part = total(calls.iter().filter(|call| chosen(call)).map(cost));
            part / total(calls.iter().map(cost)).max(f64::MIN_POSITIVE)
        };
        let window = plan.limit.window;
        let late = |call: &Call| call.sent.is_none_or(|sent| sent.floor(window) > call.born);
        let mut waits: Vec<_> = calls
            .iter()
            .map(|call| (call.waited_until(plan) - call.born).as_seconds())
            .collect();
        waits.sort_by(f64::total_cmp);
        Self {
            calls: calls.len(),
            used: used / quota(plan),
            dropped: share(&|call| call.dropped.is_some()),
            late: (plan.limit.kind == Kind::Fixed).then(|| share(&late)),
            wait_p50_seconds: quantile(&waits, 0.5),
            wait_p99_seconds: quantile(&waits, 0.99),
        }
    }
}

impl Call<'_> {
    pub(super) fn waited_until(&self, plan: &Plan) -> Time {
        self.sent.or(self.dropped).unwrap_or(plan.measured.end)
    }
}

fn quota(plan: &Plan) -> f64 {
    plan.limit.amount * plan.measured_windows() as f64
}

/// Unlike `sum`, this gives 0 and not -0 for nothing.
fn total(amounts: impl Iterator<Item = f64>) -> f64 {
    amounts.fold(0.0, |total, amount| total + amount)
}

/// Interpolates between neighbours. It is 0 for no values.
pub(super) fn quantile(sorted: &[f64], fraction: f64) -> f64 {
    let place = fraction * sorted.len().saturating_sub(1) as f64;
    let at = |index: f64| sorted.get(index as usize).copied().unwrap_or(0.0);
    at(place.floor()) + (at(place.ceil()) - at(place.floor())) * place.fract()
}
