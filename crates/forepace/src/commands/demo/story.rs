//! What has happened so far: the counts, the forecasts, and the moments worth telling.

use std::{collections::BTreeMap, time::Duration};

use forepace_proto::{Pool, State};
use serde::Serialize;

use super::agents::{Call, Fate, Side};
use crate::outlook::{self, word};

#[derive(Clone, Copy, Default, Serialize)]
pub struct Counts {
    pub served: u32,
    pub refused: u32,
    pub held_back: u32,
}

/// One side's counts, in all and by agent.
#[derive(Default, Serialize)]
pub struct Tally {
    #[serde(flatten)]
    pub total: Counts,
    agents: BTreeMap<&'static str, Counts>,
}

impl Tally {
    pub fn of(&self, agent: &str) -> Counts {
        self.agents.get(agent).copied().unwrap_or_default()
    }
}

pub struct Moment {
    pub at: Duration,
    pub text: String,
}

pub struct Sample {
    pub at: Duration,
    pub state: State,
    pub risk: f64,
}

#[derive(Default, Serialize)]
pub struct Story {
    pub without_forepace: Tally,
    pub with_forepace: Tally,
    #[serde(skip)]
    pub moments: Vec<Moment>,
    #[serde(skip)]
    pub samples: Vec<Sample>,
    #[serde(skip)]
    pub pool: Pool,
}

impl Story {
    pub fn count(&mut self, Call { agent, side, fate }: Call, at: Duration) {
        let tally = match side {
            Side::Direct => &mut self.without_forepace,
            Side::Governed => &mut self.with_forepace,
        };
        let own = tally.agents.entry(agent.name).or_default();
        for counts in [&mut tally.total, &mut *own] {
            match fate {
                Fate::Served => counts.served += 1,
                Fate::Refused => counts.refused += 1,
                Fate::HeldBack(_) => counts.held_back += 1,
            }
        }
        let text = match (side, fate) {
            (Side::Direct, Fate::Served) if own.served == 1 => {
                format!(
                    "{} starts, at {} calls a second",
                    agent.name, agent.calls_per_second
                )
            }
            (Side::Direct, Fate::Refused) if tally.total.refused == 1 => {
                "without forepace the quota is gone, and every call gets a 429".to_owned()
            }
            (_, Fate::HeldBack(reason)) if own.held_back == 1 => {
                format!("{} is throttled: {reason}", agent.name)
            }
            _ => return,
        };
        self.moments.push(Moment { at, text });
    }

    pub fn observe(&mut self, pool: Pool, at: Duration) {
        let state = outlook::state(&pool);
        let risk = pool
            .forecast
            .as_ref()
            .and_then(|forecast| forecast.risk)
            .unwrap_or_default();
        let risk = risk.probability_exhaustion_before_reset;
        // Each colour is told once, so that a forecast on the edge of two does not fill the screen.
        if state != State::Unspecified && self.samples.iter().all(|sample| sample.state != state) {
            let tte = pool.forecast.as_ref().and_then(|forecast| forecast.tte);
            let text = format!(
                "the forecast is {}: {}",
                word(state.as_str_name()),
                outlook::exhaustion(state, risk, tte)
            );
            self.moments.push(Moment { at, text });
        }
        self.samples.push(Sample { at, state, risk });
        self.pool = pool;
    }
}
