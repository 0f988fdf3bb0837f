//! A scenario, as its file states it.

use std::{collections::BTreeMap, path::PathBuf};

use figment::providers::{Format, Toml};
use forepace_engine::{Kind, Length, Settings, Urgency};
use serde::Deserialize;

use super::{Error, expect::Expectation};

macro_rules! shipped {
    ($($name:literal),*) => {
        &[$(($name, include_str!(concat!("../../scenarios/", $name, ".toml")))),*]
    };
}

/// The name and text of each scenario that is built in.
pub const SHIPPED: &[(&str, &str)] = shipped![
    "stampede",
    "noisy-neighbour",
    "priority-inversion",
    "outside-usage",
    "provider-outage",
    "feedback-cycle",
    "replay"
];

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scenario {
    #[serde(default)]
    pub description: String,
    /// How many windows to run. By default, as many as the traces fill.
    pub windows: Option<u32>,
    /// How many of them pass before anything is measured.
    #[serde(default)]
    pub warmup_windows: u32,
    #[serde(default)]
    pub seed: u64,
    pub provider: ProviderSpec,
    pub agents: Vec<AgentSpec>,
    /// The governing sections of a config file.
    #[serde(default)]
    pub governor: Settings,
    #[serde(default)]
    pub expect: Vec<Expectation>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ProviderSpec {
    #[serde(default = "default_pool")]
    pub pool: String,
    /// An amount, or a percentile of the traces' window totals such as `"p95"`.
    pub limit: Quantity,
    pub window: Length,
    #[serde(default)]
    pub kind: Kind,
    /// The mean round trip.
    pub latency: Option<Length>,
    /// Whether replies say what is left.
    #[serde(default = "yes")]
    pub headers: bool,
    /// While these last, every call fails with 503.
    #[serde(default)]
    pub outages: Vec<Outage>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Outage {
    pub from: Length,
    pub until: Length,
}

/// A group of like agents. It has exactly one of `workers`, `calls_per_window` and `trace`.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct AgentSpec {
    pub name: String,
    /// How many identities, each with the whole of the load below.
    pub count: Option<u32>,
    #[serde(default)]
    pub urgency: Urgency,
    #[serde(default)]
    pub scope: String,
    #[serde(default)]
    pub labels: BTreeMap<String, String>,
    /// Of one call: an amount, or a share of the limit such as `"0.5%"`.
    pub cost: Option<Quantity>,

    /// A backlog: each worker makes its next call as soon as its last has ended.
    pub workers: Option<u32>,
    /// The backlog's size in calls. Endless by default.
    pub batch: Option<u32>,
    /// Calls that arrive at random, whatever became of the earlier ones.
    pub calls_per_window: Option<f64>,
    /// Calls replayed from a file, under the file's identities.
    pub trace: Option<PathBuf>,
    /// For a binned trace: each row is moved to a random time in the bin that it ends.
    pub bin: Option<Length>,

    pub from: Option<Length>,
    pub until: Option<Length>,
    /// Wait in the governor's queue for this long, instead of asking again after a throttle.
    pub max_wait: Option<Length>,
    /// Drop a call that would be older than this at its next try.
    pub give_up: Option<Length>,
    /// Calls the provider without asking or reporting, and never retries.
    #[serde(default)]
    pub outside: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(
    untagged,
    expecting = "expected a number, or text such as \"0.5%\" or \"p95\""
)]
pub enum Quantity {
    Amount(f64),
    Relative(String),
}

fn default_pool() -> String {
    "acme/requests".into()
}

fn yes() -> bool {
    true
}

impl Scenario {
    pub fn parse(toml: &str) -> Result<Self, Error> {
        Toml::from_str(toml).map_err(|error| Error::new(error.to_string().trim_end()))
    }
}
