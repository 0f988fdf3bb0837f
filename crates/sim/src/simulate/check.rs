//! Finds what is wrong with a scenario before its arrivals are drawn.

use forepace_engine::{Kind, Length, Span};

use super::{AgentSpec, Error, Scenario};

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

impl AgentSpec {
    fn check(&self) -> Result<(), Error> {
        let loads = [
            self.workers.is_some(),
            self.calls_per_window.is_some(),
            self.trace.is_some(),
        ];
        require(
            loads.iter().filter(|given| **given).count() == 1,
            "give one of workers, calls_per_window and trace",
        )?;
        require(
            self.batch.is_none() || self.workers.is_some(),
            "batch goes only with workers",
        )?;
        require(
            self.bin.is_none() || self.trace.is_some(),
            "bin goes only with trace",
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
        require(
            self.calls_per_window
                .is_none_or(|calls| calls > 0.0 && calls.is_finite()),
            "calls_per_window must be above 0",
        )?;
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
