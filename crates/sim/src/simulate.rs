//! Runs a scenario under the real engine and under the baselines, and compares them.

mod arrivals;
mod baselines;
mod chart;
mod check;
mod counter;
mod expect;
mod gate;
mod governor;
mod headers;
mod plan;
mod provider;
mod reserve;
mod scenario;
mod score;
mod strategy;
mod world;

use std::{collections::BTreeMap, fmt::Display};

use forepace_engine::Kind;
use serde::Serialize;

use self::{
    chart::Picture,
    plan::{Plan, Source},
    score::Tally,
};
pub use self::{
    expect::{Expectation, Finding},
    plan::Traces,
    scenario::{AgentSpec, Outage, ProviderSpec, Quantity, SHIPPED, Scenario},
    score::{Caller, Score, Service},
    strategy::Strategy,
};

/// What is wrong with a scenario.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    fn new(problem: impl Display) -> Self {
        Self(problem.to_string())
    }
}

#[derive(Debug, Serialize)]
pub struct Report {
    pub description: String,
    pub limit: f64,
    /// Where the limit comes from, in words, unless it was given as an amount.
    #[serde(skip)]
    pub limit_basis: Option<String>,
    pub window_seconds: f64,
    pub kind: Kind,
    /// How many windows the figures cover.
    pub measured_windows: i64,
    pub strategies: BTreeMap<Strategy, Score>,
    pub expectations: Vec<Finding>,
    #[serde(skip)]
    picture: Picture,
}

impl Report {
    /// The last few windows under each strategy.
    pub fn svg(&self) -> String {
        self.picture.draw(self)
    }
}

/// Runs the `chosen` strategies. The same scenario and traces always give the same figures.
pub fn simulate(scenario: &Scenario, traces: Traces, chosen: &[Strategy]) -> Result<Report, Error> {
    let plan = Plan::new(scenario, traces)?;
    let has_urgent_work = plan.sources.iter().any(Source::is_urgent);
    let mut picture = Picture::new(&plan);
    let mut strategies = BTreeMap::new();
    for strategy in Strategy::ALL {
        if chosen.contains(&strategy) && (strategy != Strategy::UrgentAlone || has_urgent_work) {
            let mut observers = (Tally::new(&plan), picture.painter(strategy, &plan));
            let state_changes = strategy.run(&plan, &mut observers)?;
            let (tally, painter) = observers;
            strategies.insert(strategy, tally.score(state_changes));
            picture.add(painter.panel);
        }
    }
    let figures = serde_json::to_value(&strategies).map_err(Error::new)?;
    let expectations = scenario
        .expect
        .iter()
        .filter(|expectation| expectation.applies(plan.limit.kind, chosen))
        .map(|expectation| expectation.judge(&figures));
    Ok(Report {
        description: scenario.description.trim().to_owned(),
        limit: plan.limit.amount,
        limit_basis: scenario.provider.limit_basis(),
        window_seconds: plan.limit.window.as_seconds(),
        kind: plan.limit.kind,
        measured_windows: plan.measured_windows(),
        expectations: expectations.collect::<Result<_, _>>()?,
        strategies,
        picture,
    })
}
