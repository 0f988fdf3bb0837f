//! The figures of one run. Only what happens after the warm-up counts.

use std::collections::BTreeMap;

use forepace_engine::{Kind, Span, Time, Urgency};
use serde::Serialize;

use super::{
    plan::{Plan, Source, windows_between},
    provider::Status,
    world::{Call, Hit, Observer},
};

/// `peak` is measured over a window cut into this many parts.
const PEAK_SLICES: f64 = 60.0;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Score {
    /// Governed calls that the provider answered with 429.
    pub refused: usize,
    /// In how many windows it did so.
    pub refused_windows: usize,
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
    /// The mean time from a job's arrival until its calls were sent, in windows and weighted by
    /// cost. Urgent batches do not count. Absent if no job ran.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub job_delay: Option<f64>,
    /// High and critical work together.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub urgent: Option<Service>,
    pub agents: BTreeMap<String, Service>,
    /// Those of the agents with `by_identity`.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub identities: BTreeMap<String, Caller>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Caller {
    pub urgency: Urgency,
    #[serde(flatten)]
    pub service: Service,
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
    pub wait_max_seconds: f64,
    pub wait_total_seconds: f64,
    /// How many waited at all.
    pub waited: usize,
    pub dropped_calls: usize,
    /// How many had been neither sent nor dropped when the run ended.
    pub still_waiting: usize,
}

/// The running totals of a run, from which its [`Score`] is made.
pub(super) struct Tally<'a> {
    plan: &'a Plan<'a>,
    refused: usize,
    refused_windows: usize,
    /// The end of the latest of those windows.
    refusals_until: Time,
    failed: usize,
    /// The latest slice of a window in which a governed call was sent, and the cost sent in it.
    slice: (i64, f64),
    peak: f64,
    last_served: Time,
    longest_gap: Span,
    /// One for each of the plan's sources.
    sources: Vec<SourceTally>,
}

#[derive(Clone, Default)]
struct SourceTally {
    calls: usize,
    cost: f64,
    used: f64,
    dropped: f64,
    dropped_calls: usize,
    still_waiting: usize,
    late: f64,
    /// In seconds, of the calls that waited at all.
    waits: Vec<f64>,
    /// For a job: the sum over its calls of cost times the seconds since the job arrived.
    delay: f64,
}

impl Observer for Tally<'_> {
    fn hit(&mut self, hit: &Hit) {
        let plan = self.plan;
        if !plan.measured.contains(&hit.time) {
            return;
        }
        if hit.status == Status::Served {
            self.sources[hit.source].used += hit.cost;
        }
        if plan.sources[hit.source].outside {
            return;
        }
        let width = plan.limit.window.scaled(1.0 / PEAK_SLICES);
        let slice = windows_between(plan.start, hit.time, width);
        if slice != self.slice.0 {
            self.slice = (slice, 0.0);
        }
        self.slice.1 += hit.cost;
        self.peak = self.peak.max(self.slice.1);
        match hit.status {
            Status::Served => {
                self.longest_gap = self.longest_gap.max(hit.time - self.last_served);
                self.last_served = hit.time;
            }
            Status::Refused { retry_after } => {
                self.refused += 1;
                if hit.time >= self.refusals_until {
                    self.refused_windows += 1;
                    // A refilling pool has no fixed windows, so count one from each first refusal.
                    self.refusals_until = match plan.limit.kind {
                        Kind::Fixed => hit.time + retry_after,
                        _ => hit.time + plan.limit.window,
                    };
                }
            }
            Status::Failed => self.failed += 1,
        }
    }

    fn call(&mut self, call: &Call) {
        let (plan, source) = (self.plan, call.request.source);
        if !plan.measured.contains(&call.born) {
            return;
        }
        let (tally, cost) = (&mut self.sources[source], call.request.size.cost);
        tally.calls += 1;
        tally.cost += cost;
        if call.dropped.is_some() {
            tally.dropped += cost;
            tally.dropped_calls += 1;
        } else if call.sent.is_none() {
            tally.still_waiting += 1;
        }
        if call.sent.is_none() || call.missed_reset {
            tally.late += cost;
        }
        let wait = call.waited_until(plan) - call.born;
        if wait > Span::ZERO {
            tally.waits.push(wait.as_seconds());
        }
        if let Some(job) = plan.sources[source].job {
            let sent = call.sent.unwrap_or(plan.measured.end);
            tally.delay += cost * (sent - job.arrived_at).as_seconds();
        }
    }
}

impl<'a> Tally<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        Self {
            plan,
            refused: 0,
            refused_windows: 0,
            refusals_until: plan.start,
            failed: 0,
            slice: (0, 0.0),
            peak: 0.0,
            last_served: plan.measured.start,
            longest_gap: Span::ZERO,
            sources: vec![SourceTally::default(); plan.sources.len()],
        }
    }

    pub fn score(&self, state_changes: Option<u64>) -> Score {
        let (plan, agents) = (self.plan, self.plan.agents());
        let of_sources = |chosen: &dyn Fn(&Source) -> bool| {
            let sources = plan.sources.iter().zip(&self.sources);
            let sources = sources.filter(|(source, _)| chosen(source));
            Service::new(plan, &sources.map(|(_, tally)| tally).collect::<Vec<_>>())
        };
        let last_gap = plan.measured.end - self.last_served;
        Score {
            refused: self.refused,
            refused_windows: self.refused_windows,
            failed: self.failed,
            used: total(self.sources.iter().map(|source| source.used)) / quota(plan),
            peak: self.peak / plan.limit.amount,
            longest_gap_seconds: self.longest_gap.max(last_gap).as_seconds(),
            state_changes,
            job_delay: self.job_delay(),
            urgent: (plan.sources.iter().any(Source::is_urgent))
                .then(|| of_sources(&Source::is_urgent)),
            agents: (agents.iter().enumerate())
                .map(|(index, agent)| (agent.name.clone(), of_sources(&|it| it.agent == index)))
                .collect(),
            identities: self.identities(),
        }
    }

    fn identities(&self) -> BTreeMap<String, Caller> {
        let mut identities = BTreeMap::new();
        for (source, tally) in self.plan.sources.iter().zip(&self.sources) {
            if self.plan.agents()[source.agent].by_identity && tally.calls > 0 {
                let (_, tallies) = (identities.entry(&source.identity))
                    .or_insert_with(|| (source.urgency, Vec::new()));
                tallies.push(tally);
            }
        }
        let callers = identities.into_iter().map(|(name, (urgency, tallies))| {
            let service = Service::new(self.plan, &tallies);
            (name.clone(), Caller { urgency, service })
        });
        callers.collect()
    }

    /// A call that was never sent, or never even begun, counts as sent when the run ends.
    fn job_delay(&self) -> Option<f64> {
        let plan = self.plan;
        let (mut cost, mut delay) = (0.0, 0.0);
        for (source, tally) in plan.sources.iter().zip(&self.sources) {
            let measured = (source.job).filter(|job| plan.measured.contains(&job.arrived_at));
            if let Some(job) = measured.filter(|_| !source.is_urgent() && tally.calls > 0) {
                let unbegun = (f64::from(job.calls) - tally.calls as f64) * job.mean_cost;
                cost += tally.cost + unbegun;
                delay += tally.delay + unbegun * (plan.measured.end - job.arrived_at).as_seconds();
            }
        }
        (cost > 0.0).then(|| delay / cost / plan.limit.window.as_seconds())
    }
}

impl Service {
    fn new(plan: &Plan, sources: &[&SourceTally]) -> Self {
        let sum = |part: fn(&SourceTally) -> f64| total(sources.iter().map(|source| part(source)));
        let cost = sum(|source| source.cost).max(f64::MIN_POSITIVE);
        let calls = sources.iter().map(|source| source.calls).sum();
        let mut waits: Vec<_> =
            (sources.iter().flat_map(|source| &source.waits).copied()).collect();
        waits.sort_unstable_by(f64::total_cmp);
        let wait = |fraction| quantile(calls - waits.len(), &waits, fraction);
        Self {
            calls,
            used: sum(|source| source.used) / quota(plan),
            dropped: sum(|source| source.dropped) / cost,
            late: (plan.limit.kind == Kind::Fixed).then(|| sum(|source| source.late) / cost),
            wait_p50_seconds: wait(0.5),
            wait_p99_seconds: wait(0.99),
            wait_max_seconds: wait(1.0),
            wait_total_seconds: total(waits.iter().copied()),
            waited: waits.len(),
            dropped_calls: sources.iter().map(|source| source.dropped_calls).sum(),
            still_waiting: sources.iter().map(|source| source.still_waiting).sum(),
        }
    }
}

fn quota(plan: &Plan) -> f64 {
    plan.limit.amount * plan.measured_windows() as f64
}

/// Unlike `sum`, this gives 0 and not -0 for nothing.
fn total(amounts: impl Iterator<Item = f64>) -> f64 {
    amounts.fold(0.0, |total, amount| total + amount)
}

/// A quantile of some zeros followed by `sorted`. It interpolates, and is 0 for no values.
pub(super) fn quantile(zeros: usize, sorted: &[f64], fraction: f64) -> f64 {
    let place = fraction * (zeros + sorted.len()).saturating_sub(1) as f64;
    let at = |index: f64| {
        let value = (index as usize)
            .checked_sub(zeros)
            .and_then(|index| sorted.get(index));
        value.copied().unwrap_or(0.0)
    };
    at(place.floor()) + (at(place.ceil()) - at(place.floor())) * place.fract()
}
