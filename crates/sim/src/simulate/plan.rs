//! A scenario that has been checked, with its random arrivals drawn once for every strategy.

use std::{collections::BTreeMap, ops::Range, path::PathBuf};

use forepace_engine::{Kind, Span, Time, Urgency};
use rand::SeedableRng;
use rand_pcg::Pcg64;

use super::{
    Error, arrivals,
    check::{MAX_SPAN, check, require},
    counter::{Counter, Limit},
    scenario::{AgentSpec, Charging, Counts, ProviderSpec, Quantity, Scenario, Spread},
    score::quantile,
};
use crate::trace::Trace;

/// By default, runs begin at the last window edge before 2027-01-15T08:00Z, a Friday.
const EPOCH: Time = Time::from_micros(1_800_000_000_000_000);
const DEFAULT_LATENCY: Span = Span::millis(200);
const MAX_WINDOWS: u32 = 100_000;

/// The traces that a scenario names, by their path in it.
pub type Traces = BTreeMap<PathBuf, Trace>;

pub(super) struct Plan<'a> {
    pub scenario: &'a Scenario,
    /// Of the main pool, which the figures are about.
    pub limit: Limit,
    /// The main pool first.
    pub pools: Vec<Pool>,
    pub latency: Span,
    pub start: Time,
    /// From the end of the warm-up to the end of the run.
    pub measured: Range<Time>,
    pub outages: Vec<Range<Time>>,
    /// What each agent's calls cost.
    pub costs: Vec<Spread<f64>>,
    pub sources: Vec<Source>,
    /// In order of time.
    pub arrivals: Vec<Arrival>,
}

pub(super) struct Pool {
    pub id: String,
    pub limit: Limit,
    pub counts: Counts,
}

/// One identity of an agent, or one job of that identity.
pub(super) struct Source {
    /// An index into the scenario's agents.
    pub agent: usize,
    pub identity: String,
    pub urgency: Urgency,
    /// It calls the provider without asking.
    pub outside: bool,
    pub job: Option<Job>,
}

/// A finite backlog.
#[derive(Clone, Copy)]
pub(super) struct Job {
    pub arrived_at: Time,
    pub calls: u32,
    pub mean_cost: f64,
}

/// A call that arrives independently of earlier ones, or a worker's first call.
#[derive(Clone, Copy, Debug)]
pub(super) struct Arrival {
    pub time: Time,
    /// An index into the plan's sources.
    pub source: usize,
    /// The least that it costs, if its agent's costs are spread.
    pub cost: f64,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Size {
    /// What the caller asks for.
    pub estimate: f64,
    /// What the call turns out to cost.
    pub cost: f64,
    /// How long the provider works on it.
    pub duration: Span,
}

impl Source {
    pub fn is_urgent(&self) -> bool {
        !self.outside && self.urgency >= Urgency::High
    }
}

impl AgentSpec {
    fn costs(&self, limit: f64) -> Result<Spread<f64>, Error> {
        let Some(cost) = &self.cost else {
            return Ok(Spread::exactly(1.0));
        };
        let (least, most) = (cost.least.of(limit, "cost")?, cost.most.of(limit, "cost")?);
        require(
            0.0 < least && least <= most && most.is_finite(),
            "cost must be above 0, and a range must have its least first",
        )?;
        Ok(Spread { least, most })
    }
}

impl Pool {
    /// What this pool counts of a call with this cost.
    pub fn charge(&self, cost: f64) -> f64 {
        match self.counts {
            Counts::Calls => 1.0,
            Counts::Cost => cost,
        }
    }

    /// Replaces an estimate, which was spent at `spent_at`, by the real cost.
    pub fn settle(&self, counter: &mut Counter, size: Size, spent_at: Time) {
        let excess = self.charge(size.cost) - self.charge(size.estimate);
        if excess > 0.0 {
            counter.spend(excess);
        } else if excess < 0.0 {
            counter.refund(-excess, spent_at);
        }
    }
}

impl<'a> Plan<'a> {
    pub fn new(scenario: &'a Scenario, traces: Traces) -> Result<Self, Error> {
        check(scenario)?;
        let provider = &scenario.provider;
        let window = provider.window.0;
        let aligned = provider.aligned && provider.kind == Kind::Fixed;
        let origin = (scenario.start).map(|start| Time::from_micros(start.as_microsecond()));
        let origin = origin.unwrap_or(EPOCH.floor(window));
        let start = if aligned {
            origin.floor(window)
        } else {
            origin
        };
        let mut random = Pcg64::seed_from_u64(scenario.seed);
        let (sources, arrivals) = arrivals::replay(scenario, traces, origin, &mut random)?;

        let filled = (arrivals.iter()).map(|call| windows_between(start, call.time, window));
        let filled = filled
            .max()
            .map(|whole| whole + i64::from(scenario.partial_window));
        let windows = scenario.windows.map(i64::from).or(filled);
        let windows = windows.ok_or_else(|| {
            Error::new("windows: needed when no agent has a trace with usage in it")
        })?;
        let warmup = i64::from(scenario.warmup_windows);
        require(
            windows > warmup,
            format_args!(
                "the run has {windows} whole windows of {window}, and warmup_windows takes \
                 {warmup}; give a shorter --window or a smaller --warmup"
            ),
        )?;
        let edge = |windows: i64| start + window.scaled(windows as f64);
        let bounded = windows <= MAX_WINDOWS.into() && edge(windows) - start <= MAX_SPAN;
        require(
            bounded,
            format_args!(
                "a run has at most {MAX_WINDOWS} windows and 10 years; give a longer --window"
            ),
        )?;

        let totals = totals(&arrivals, start, window, windows);
        let limit = Limit {
            amount: provider.amount(&totals)?,
            window,
            kind: provider.kind,
            aligned,
        };
        let costs = (scenario.agents.iter())
            .map(|agent| (agent.costs(limit.amount)).map_err(|error| agent.error(error)));
        let mut plan = Self {
            scenario,
            limit,
            pools: provider.pools(limit),
            latency: provider
                .latency
                .map_or(DEFAULT_LATENCY, |latency| latency.0),
            start,
            measured: edge(warmup)..edge(windows),
            outages: (provider.outages.iter())
                .map(|outage| start + outage.from.0..start + outage.until.0)
                .collect(),
            costs: costs.collect::<Result<_, _>>()?,
            sources,
            arrivals,
        };
        let spare = limit.amount - totals.iter().sum::<f64>() / windows as f64;
        for (index, agent) in scenario.agents.iter().enumerate() {
            plan.draw(index, spare, &mut random)
                .map_err(|error| agent.error(error))?;
        }
        let active: Vec<_> = (plan.sources.iter())
            .map(|source| plan.active(source.agent))
            .collect();
        plan.arrivals
            .retain(|call| active[call.source].contains(&call.time));
        plan.arrivals.sort_by_key(|call| call.time);
        Ok(plan)
    }

    pub fn agents(&self) -> &'a [AgentSpec] {
        &self.scenario.agents
    }

    pub fn agent_of(&self, source: usize) -> &'a AgentSpec {
        &self.agents()[self.sources[source].agent]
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

    /// What the provider charges the main pool for a call in the end.
    pub fn charged(&self, size: Size) -> f64 {
        match self.scenario.provider.charges {
            Charging::Estimate => size.estimate,
            Charging::Cost | Charging::Corrected => size.cost,
        }
    }

    /// An empty count for each pool.
    pub fn counters(&self) -> Vec<Counter> {
        let counter = |pool: &Pool| Counter::new(pool.limit, self.start);
        self.pools.iter().map(counter).collect()
    }
}

impl ProviderSpec {
    /// Where the limit comes from, unless it is a plain amount.
    pub(super) fn limit_basis(&self) -> Option<String> {
        let Quantity::Relative(percentile) = &self.limit else {
            return None;
        };
        let times = (self.headroom != 1.0).then(|| format!("{} times ", self.headroom));
        Some(format!(
            "{}the {percentile} of the trace's window totals",
            times.unwrap_or_default()
        ))
    }

    /// The main pool's limit, given the traces' window totals in rising order.
    fn amount(&self, totals: &[f64]) -> Result<f64, Error> {
        let amount = match &self.limit {
            Quantity::Amount(amount) => amount * self.headroom,
            // It is whole, as a provider's limit is.
            Quantity::Relative(text) => (percentile(text, totals)? * self.headroom).ceil(),
        };
        require(
            amount > 0.0 && amount.is_finite(),
            "provider.limit must be above 0",
        )?;
        Ok(amount)
    }

    fn pools(&self, limit: Limit) -> Vec<Pool> {
        let main = Pool {
            id: self.pool.clone(),
            limit,
            counts: Counts::Cost,
        };
        let others = self.other_pools.iter().map(|other| Pool {
            id: other.pool.clone(),
            limit: Limit {
                amount: other.limit,
                window: other.window.unwrap_or(self.window).0,
                kind: other.kind.unwrap_or(self.kind),
                aligned: self.aligned && other.kind.unwrap_or(self.kind) == Kind::Fixed,
            },
            counts: other.counts,
        });
        [main].into_iter().chain(others).collect()
    }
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

/// Reads `p95`.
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
    let amount = quantile(0, sorted, percent / 100.0);
    require(
        amount > 0.0,
        "provider.limit: a percentile needs a trace with usage in that many windows; give --limit",
    )?;
    Ok(amount)
}

impl Quantity {
    /// The amount, where a share is of `whole`. `key` names it in an error.
    pub(super) fn of(&self, whole: f64, key: &str) -> Result<f64, Error> {
        match self {
            Self::Amount(amount) => Ok(*amount),
            Self::Relative(text) => (text.trim().strip_suffix('%'))
                .and_then(|digits| digits.trim().parse::<f64>().ok())
                .map(|percent| percent / 100.0 * whole)
                .ok_or_else(|| {
                    Error::new(format_args!(
                        "{key}: {text:?} is not an amount or a share such as \"0.5%\""
                    ))
                }),
        }
    }
}
