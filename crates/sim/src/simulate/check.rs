//! Finds what is wrong with a scenario before its arrivals are drawn.

use forepace_engine::{Kind, Length, Span, provider_of};

use super::Error;
use super::scenario::{AgentSpec, Counts, PoolSpec, ProviderSpec, Scenario, Spread};

pub(super) const MAX_SPAN: Span = Span::days(3660);
const MAX_WORKERS: u64 = 100_000;

pub(super) fn check(scenario: &Scenario) -> Result<(), Error> {
    let provider = &scenario.provider;
    let window = sound("provider.window", provider.window)?;
    require(
        window >= Span::SECOND,
        "provider.window must be at least 1s",
    )?;
    require(
        provider.kind != Kind::Concurrency,
        "provider.kind must be fixed, rolling or bucket",
    )?;
    require(
        provider.headroom > 0.0 && provider.headroom.is_finite(),
        "provider.headroom must be above 0",
    )?;
    for (index, other) in provider.other_pools.iter().enumerate() {
        other.check(provider, index).map_err(|error| {
            Error::new(format_args!(
                "provider.other_pools {:?}: {error}",
                other.pool
            ))
        })?;
    }
    if let Some(latency) = provider.latency {
        require(
            sound("provider.latency", latency)? >= Span::MILLISECOND,
            "provider.latency must be at least 1ms",
        )?;
    }
    for outage in &provider.outages {
        let (from, until) = (sound("from", outage.from)?, sound("until", outage.until)?);
        require(
            from < until,
            "provider.outages: from must come before until",
        )?;
    }
    require(
        (1..=100).contains(&scenario.agents.len()),
        "agents: there must be from 1 to 100",
    )?;
    for (index, agent) in scenario.agents.iter().enumerate() {
        let unique = scenario.agents[..index]
            .iter()
            .all(|other| other.name != agent.name);
        let named = require(unique, "an earlier agent has the same name");
        named
            .and_then(|()| agent.check())
            .map_err(|error| agent.error(error))?;
    }
    Ok(())
}

impl PoolSpec {
    fn check(&self, provider: &ProviderSpec, index: usize) -> Result<(), Error> {
        let earlier = provider.other_pools[..index]
            .iter()
            .map(|other| &other.pool);
        require(
            earlier.chain([&provider.pool]).all(|id| *id != self.pool),
            "an earlier pool has the same name",
        )?;
        require(
            provider_of(&self.pool) == provider_of(&provider.pool),
            format_args!("its name must begin with {}/", provider_of(&provider.pool)),
        )?;
        require(
            self.limit >= 1.0 && self.limit.is_finite(),
            "limit must be at least 1",
        )?;
        require(
            sound("window", self.window.unwrap_or(provider.window))? >= Span::SECOND,
            "window must be at least 1s",
        )?;
        require(
            self.kind != Some(Kind::Concurrency) || self.counts == Counts::Calls,
            "a concurrency pool counts calls",
        )
    }
}

impl Spread<f64> {
    fn check(self, key: &str) -> Result<(), Error> {
        require(
            0.0 < self.least && self.least <= self.most && self.most.is_finite(),
            format_args!("{key} must be above 0, and a range must have its least first"),
        )
    }
}

impl AgentSpec {
    fn check(&self) -> Result<(), Error> {
        let loads = [
            self.workers.is_some() || self.jobs_per_window.is_some(),
            self.calls_per_window.is_some(),
            self.trace.is_some(),
        ];
        require(
            loads.iter().filter(|given| **given).count() == 1,
            "give one of workers, jobs_per_window, calls_per_window and trace",
        )?;
        require(
            self.batch.is_none() || (self.workers.is_some() && self.jobs_per_window.is_none()),
            "batch goes only with workers, and jobs have a job_size",
        )?;
        require(
            self.jobs_per_window.is_some() == self.job_size.is_some(),
            "jobs_per_window and job_size go together",
        )?;
        require(
            self.bin.is_none() && self.urgencies.is_empty() || self.trace.is_some(),
            "bin and urgencies go only with trace",
        )?;
        require(
            self.trace.is_none() || (self.cost.is_none() && self.count.is_none()),
            "a trace has its own costs and identities",
        )?;
        let callers = u64::from(self.count.unwrap_or(1)) * u64::from(self.workers.unwrap_or(1));
        require(
            (1..=MAX_WORKERS).contains(&callers),
            format_args!("count times workers must be from 1 to {MAX_WORKERS}"),
        )?;
        let rates = [
            ("calls_per_window", self.calls_per_window),
            ("jobs_per_window", self.jobs_per_window),
        ];
        for (key, rate) in rates {
            require(
                rate.is_none_or(|rate| rate > 0.0 && rate.is_finite()),
                format_args!("{key} must be above 0"),
            )?;
        }
        if let Some(estimate) = self.estimate {
            estimate.check("estimate")?;
        }
        if let Some(duration) = self.duration {
            sound("duration", duration.most)?;
            duration
                .map(|length| length.0.as_seconds())
                .check("duration")?;
        }
        let lengths = [
            ("from", self.from),
            ("until", self.until),
            ("bin", self.bin),
            ("max_wait", self.max_wait),
            ("give_up", self.give_up),
        ];
        for (key, length) in lengths {
            length.map(|length| sound(key, length)).transpose()?;
        }
        Ok(())
    }

    pub(super) fn error(&self, error: Error) -> Error {
        Error::new(format_args!("agent {:?}: {error}", self.name))
    }
}

fn sound(key: &str, Length(span): Length) -> Result<Span, Error> {
    require(
        (Span::ZERO..=MAX_SPAN).contains(&span),
        format_args!("{key} must be from 0s to 10 years"),
    )?;
    Ok(span)
}

pub(super) fn require(holds: bool, problem: impl std::fmt::Display) -> Result<(), Error> {
    if holds {
        Ok(())
    } else {
        Err(Error::new(problem))
    }
}
