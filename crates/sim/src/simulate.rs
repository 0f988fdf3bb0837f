//! Runs a scenario under the real engine and under the baselines, and compares them.

mod baselines;
mod chart;
mod check;
mod expect;
mod gate;
mod governor;
mod plan;
mod provider;
mod scenario;
mod score;
mod world;

use std::{collections::BTreeMap, fmt::Display};

use serde::Serialize;

use self::{
    baselines::{FirstCome, Reserve, TokenBucket},
    chart::Picture,
    governor::Governor,
    plan::Plan,
    world::Record,
};
pub use self::{
    expect::{Expectation, Finding},
    plan::Traces,
    scenario::{AgentSpec, Outage, ProviderSpec, Quantity, SHIPPED, Scenario},
    score::{Score, Service},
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Strategy {
    Forepace,
    FirstCome,
    TokenBucket,
    FixedReserve,
    LinearReserve,
    /// The best that urgent work could hope for: an exact count, and no less urgent work at all.
    UrgentAlone,
}

impl Strategy {
    const ALL: [Self; 6] = [
        Self::Forepace,
        Self::FirstCome,
        Self::TokenBucket,
        Self::FixedReserve,
        Self::LinearReserve,
        Self::UrgentAlone,
    ];

    pub fn label(self) -> &'static str {
        match self {
            Self::Forepace => "forepace",
            Self::FirstCome => "first come",
            Self::TokenBucket => "token bucket",
            Self::FixedReserve => "fixed 20% reserve",
            Self::LinearReserve => "linear reserve",
            Self::UrgentAlone => "urgent work alone",
        }
    }

    /// Also gives how often the forecast changed colour, if there is one.
    fn run<'a>(self, plan: &'a Plan) -> Result<(Record<'a>, Option<u64>), Error> {
        let everyone = |_: &AgentSpec| true;
        let record = match self {
            Self::Forepace => {
                let mut governor = Governor::new(plan)?;
                let record = world::run(plan, &mut governor, everyone)?;
                return Ok((record, Some(governor.state_changes)));
            }
            Self::FirstCome => world::run(plan, &mut FirstCome, everyone),
            Self::TokenBucket => world::run(plan, &mut TokenBucket::new(plan), everyone),
            Self::FixedReserve => world::run(plan, &mut Reserve::new(plan, |_| 0.2), everyone),
            Self::LinearReserve => world::run(
                plan,
                &mut Reserve::new(plan, |time_left| time_left),
                everyone,
            ),
            Self::UrgentAlone => world::run(plan, &mut Reserve::new(plan, |_| 0.0), |agent| {
                agent.outside || agent.is_urgent()
            }),
        };
        Ok((record?, None))
    }
}

#[derive(Debug, Serialize)]
pub struct Report {
    pub description: String,
    pub limit: f64,
    pub window_seconds: f64,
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

/// The same scenario and traces always give the same report.
pub fn simulate(scenario: &Scenario, traces: &Traces) -> Result<Report, Error> {
    let plan = Plan::new(scenario, traces)?;
    let has_urgent_work = scenario.agents.iter().any(AgentSpec::is_urgent);
    let mut picture = Picture::new(&plan);
    let mut strategies = BTreeMap::new();
    for strategy in Strategy::ALL {
        if strategy != Strategy::UrgentAlone || has_urgent_work {
            let (record, state_changes) = strategy.run(&plan)?;
            strategies.insert(
                strategy,
                Score {
                    state_changes,
                    ..Score::new(&plan, &record)
                },
            );
            picture.add(strategy, &plan, &record);
        }
    }
    let figures = serde_json::to_value(&strategies).map_err(Error::new)?;
    let expectations = scenario
        .expect
        .iter()
        .map(|expectation| expectation.judge(&figures));
    Ok(Report {
        description: scenario.description.trim().to_owned(),
        limit: plan.limit.amount,
        window_seconds: plan.limit.window.as_seconds(),
        measured_windows: plan.measured_windows(),
        expectations: expectations.collect::<Result<_, _>>()?,
        strategies,
        picture,
    })
}
