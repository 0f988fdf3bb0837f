//! A scenario that has been checked, with its random arrivals drawn once for every strategy.

use std::{collections::BTreeMap, ops::Range, path::PathBuf};

use forepace_engine::{Span, Time, Urgency};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::{
    Error,
    check::{MAX_SPAN, check, require},
    provider::Limit,
    scenario::{AgentSpec, Quantity, Scenario},
};
use crate::trace::Trace;

/// Runs begin at the last window edge before 2027-01-15T08:00Z, a Friday.
const EPOCH: Time = Time::from_micros(1_800_000_000_000_000);
const DEFAULT_LATENCY: Span = Span::millis(200);
const MAX_WINDOWS: u32 = 100_000;
const MAX_ARRIVALS: f64 = 5e6;

/// The traces that a scenario names, by their path in it.
pub type Traces = BTreeMap<PathBuf, Trace>;

pub(super) struct Plan<'a> {
    pub scenario: &'a Scenario,
    pub limit: Limit,
    pub latency: Span,
    pub start: Time,
    /// From the end of the warm-up to the end of the run.
    pub measured: Range<Time>,
    pub outages: Vec<Range<Time>>,
    /// In order of time.
    pub arrivals: Vec<Arrival>,
}

/// A call that comes of itself, or a worker's first.
#[derive(Clone, Debug)]
pub(super) struct Arrival {
    pub time: Time,
    /// An index into the scenario's agents.
    pub agent: usize,
    pub identity: String,
    pub cost: f64,
}

impl AgentSpec {
    pub(super) fn is_urgent(&self) -> bool {
        !self.outside && self.urgency >= Urgency::High
    }

    fn identities(&self) -> Vec<String> {
        match self.count {
            None => vec![self.name.clone()],
            Some(count) => (1..=count).map(|n| format!("{}-{n}", self.name)).collect(),
        }
    }
}

impl<'a> Plan<'a> {
    pub fn new(scenario: &'a Scenario, traces: &Traces) -> Result<Self, Error> {
        check(scenario)?;
        let provider = &scenario.provider;
        let window = provider.window.0;
        let start = EPOCH.floor(window);
        let mut random = Pcg64::seed_from_u64(scenario.seed);
        let replayed = replay(scenario, traces, start, &mut random)?;

        let filled = replayed
            .iter()
            .map(|call| windows_between(start, call.time, window))
            .max();
        let windows = scenario.windows.map(i64::from).or(filled);
        let windows =
            windows.ok_or_else(|| Error::new("windows: needed when no agent has a trace"))?;
        let warmup = i64::from(scenario.warmup_windows);
        require(
            windows > warmup,
            format_args!("the run has {windows} whole windows, and warmup_windows takes {warmup}"),
        )?;
        let edge = |windows: i64| start + window.scaled(windows as f64);
        let bounded = windows <= MAX_WINDOWS.into() && edge(windows) - start <= MAX_SPAN;
        require(
            bounded,
            format_args!("a run has at most {MAX_WINDOWS} windows and 10 years"),
        )?;

        let amount = match &provider.limit {
            Quantity::Amount(amount) => *amount,
            Quantity::Relative(text) => {
                percentile(text, &totals(&replayed, start, window, windows))?
            }
        };
        require(
            amount > 0.0 && amount.is_finite(),
            "provider.limit must be above 0",
        )?;

        let outages = provider.outages.iter();
        let mut plan = Self {
            scenario,
            limit: Limit {
                amount,
                window,
                kind: provider.kind,
            },
            latency: provider
                .latency
                .map_or(DEFAULT_LATENCY, |latency| latency.0),
            start,
            measured: edge(warmup)..edge(windows),
            outages: outages
                .map(|outage| start + outage.from.0..start + outage.until.0)
                .collect(),
            arrivals: replayed,
        };
        for (index, agent) in scenario.agents.iter().enumerate() {
            plan.draw(index, &mut random)
                .map_err(|error| agent.error(error))?;
        }
        let active: Vec<_> = (0..scenario.agents.len())
            .map(|agent| plan.active(agent))
            .collect();
        plan.arrivals
            .retain(|call| active[call.agent].contains(&call.time));
        plan.arrivals.sort_by_key(|call| call.time);
        Ok(plan)
    }

    pub fn agents(&self) -> &'a [AgentSpec] {
        &self.scenario.agents
    }

    /// When an agent starts new calls.
    pub fn active(&self, agent: usize) -> Range<Time> {
        let AgentSpec { from, until, .. } = self.agents()[agent];
        let end = until.map_or(self.measured.end, |until| self.start + until.0);
        from.map_or(self.start, |from| self.start + from.0)..end.min(self.measured.end)
    }

    pub fn measured_windows(&self) -> i64 {
        windows_between(self.measured.start, self.measured.end, self.limit.window)
    }

    /// Adds a synthetic agent's arrivals.
    fn draw(&mut self, agent: usize, random: &mut Pcg64) -> Result<(), Error> {
        let spec = &self.agents()[agent];
        let cost = match &spec.cost {
            None => 1.0,
            Some(Quantity::Amount(amount)) => *amount,
            Some(Quantity::Relative(text)) => share(text)? * self.limit.amount,
        };
        require(cost > 0.0 && cost.is_finite(), "cost must be above 0")?;
        let active = self.active(agent);
        let windows = (active.end - active.start).as_seconds() / self.limit.window.as_seconds();
        let calls =
            spec.calls_per_window.unwrap_or(0.0) * windows * f64::from(spec.count.unwrap_or(1));
        require(
            self.arrivals.len() as f64 + calls <= MAX_ARRIVALS,
            format_args!("a run has at most {MAX_ARRIVALS} calls"),
        )?;
        for identity in spec.identities() {
            let arrival = |time| Arrival {
                time,
                agent,
                identity: identity.clone(),
                cost,
            };
            for _ in 0..spec.workers.unwrap_or(0) {
                self.arrivals
                    .push(arrival(active.start + self.latency.scaled(random.random())));
            }
            let mut time = active.start;
            while let Some(calls) = spec.calls_per_window.filter(|_| time < active.end) {
                let gap = -(1.0 - random.random::<f64>()).ln() / calls;
                time = time + self.limit.window.scaled(gap).min(MAX_SPAN);
                self.arrivals.push(arrival(time));
            }
        }
        Ok(())
    }
}

fn replay(
    scenario: &Scenario,
    traces: &Traces,
    start: Time,
    random: &mut Pcg64,
) -> Result<Vec<Arrival>, Error> {
    let mut arrivals = Vec::new();
    for (agent, spec) in scenario.agents.iter().enumerate() {
        let Some(path) = &spec.trace else { continue };
        let trace = traces
            .get(path)
            .ok_or_else(|| spec.error(Error::new("its trace was not loaded")))?;
        let bin = spec.bin.map_or(Span::ZERO, |bin| bin.0);
        for row in trace.rows.iter().filter(|row| row.cost > 0.0) {
            let offset =
                Span::from_seconds(row.seconds).min(MAX_SPAN) - bin.scaled(random.random());
            let (time, identity) = (
                start + offset.max(Span::ZERO),
                trace.identities[row.identity].clone(),
            );
            arrivals.push(Arrival {
                time,
                agent,
                identity,
                cost: row.cost,
            });
        }
    }
    Ok(arrivals)
}

/// How many whole windows fit from `start` to `time`.
pub(super) fn windows_between(start: Time, time: Time, window: Span) -> i64 {
    (time - start)
        .as_micros()
        .div_euclid(window.as_micros().max(1))
}

fn totals(arrivals: &[Arrival], start: Time, window: Span, windows: i64) -> Vec<f64> {
    let mut totals = vec![0.0; windows as usize];
    for call in arrivals {
        if let Some(total) = totals.get_mut(windows_between(start, call.time, window) as usize) {
            *total += call.cost;
        }
    }
    totals.sort_by(f64::total_cmp);
    totals
}

/// Reads `p95`. The result is whole, as a provider's limit is.
fn percentile(text: &str, sorted: &[f64]) -> Result<f64, Error> {
    let percent = text
        .trim()
        .strip_prefix(['p', 'P'])
        .and_then(|digits| digits.parse::<f64>().ok());
    let percent = percent
        .filter(|percent| (0.0..=100.0).contains(percent))
        .ok_or_else(|| {
            Error::new(format_args!(
                "provider.limit: {text:?} is not an amount or a percentile such as \"p95\""
            ))
        })?;
    let amount = super::score::quantile(sorted, percent / 100.0).ceil();
    require(
        amount > 0.0,
        "provider.limit: a percentile needs a trace with usage in it",
    )?;
    Ok(amount)
}

fn share(text: &str) -> Result<f64, Error> {
    let percent = text
        .trim()
        .strip_suffix('%')
        .and_then(|digits| digits.trim().parse::<f64>().ok());
    let error = || {
        Error::new(format_args!(
            "cost: {text:?} is not an amount or a share such as \"0.5%\""
        ))
    };
    percent.map(|percent| percent / 100.0).ok_or_else(error)
}
