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
    "large-urgent-call",
    "uneven-calls",
    "replay",
    "mixed",
    "log"
];

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scenario {
    #[serde(default)]
    pub description: String,
    /// How many windows to run. By default, as many as the traces fill.
    pub windows: Option<u32>,
    /// Whether to run the last window too, which the traces fill only in part.
    #[serde(default)]
    pub partial_window: bool,
    /// The time of the traces' second 0.
    pub start: Option<jiff::Timestamp>,
    /// How many of the windows pass before anything is measured.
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
    /// The limit is multiplied by this.
    #[serde(default = "one")]
    pub headroom: f64,
    pub window: Length,
    #[serde(default)]
    pub kind: Kind,
    /// Whether fixed windows follow the clock, instead of opening on first use.
    #[serde(default = "yes")]
    pub aligned: bool,
    /// Every call draws on these as well.
    #[serde(default)]
    pub other_pools: Vec<PoolSpec>,
    /// Whether the governor is told the limits, instead of learning them from the headers.
    #[serde(default = "yes")]
    pub declared: bool,
    #[serde(default)]
    pub dialect: Dialect,
    #[serde(default)]
    pub charges: Charging,
    /// The mean round trip.
    pub latency: Option<Length>,
    /// Whether replies say what is left.
    #[serde(default = "yes")]
    pub headers: bool,
    /// While these last, every call fails with 503.
    #[serde(default)]
    pub outages: Vec<Outage>,
}

/// A further limit. Its window and kind are the main pool's unless it gives its own.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PoolSpec {
    pub pool: String,
    pub limit: f64,
    pub window: Option<Length>,
    pub kind: Option<Kind>,
    #[serde(default)]
    pub counts: Counts,
}

/// An enum that a scenario spells in any letter case. Its first variant is the default.
macro_rules! keyword {
    ($(#[$doc:meta])* $name:ident { $($(#[$attr:meta])* $variant:ident = $word:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
        #[serde(try_from = "String")]
        pub enum $name {
            #[default]
            $($(#[$attr])* $variant,)*
        }

        impl TryFrom<String> for $name {
            type Error = String;

            fn try_from(text: String) -> Result<Self, String> {
                match text.trim().to_lowercase().as_str() {
                    $($word => Ok(Self::$variant),)*
                    _ => Err(format!("{text:?} is not one of {}", [$($word),*].join(", "))),
                }
            }
        }
    };
}

keyword! {
    /// What a pool counts.
    Counts {
        Calls = "calls",
        Cost = "cost",
    }
}

keyword! {
    /// The headers that replies carry.
    Dialect {
        /// `x-ratelimit-remaining` and the like, for one pool: the first that counts calls, or else
        /// the main one.
        Generic = "generic",
        /// `x-ratelimit-remaining-tokens` and the like, by the last part of each pool's name.
        Openai = "openai",
        /// `ratelimit` and `ratelimit-policy`, with an item for each pool.
        Ietf = "ietf",
    }
}

keyword! {
    /// What the provider charges for a call whose estimate is wrong.
    Charging {
        /// The real cost, on arrival.
        Cost = "cost",
        /// The estimate, on arrival.
        Estimate = "estimate",
        /// The estimate on arrival, replaced by the real cost when the call ends.
        Corrected = "corrected",
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Outage {
    pub from: Length,
    pub until: Length,
}

/// A group of identical agents. Its load is one of `workers`, `jobs_per_window`, `calls_per_window`
/// and `trace`.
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
    pub cost: Option<Spread<Quantity>>,
    /// What it asks for, as a multiple of what the call really costs.
    pub estimate: Option<Spread<f64>>,
    /// How long the provider works on a call.
    pub duration: Option<Spread<Length>>,

    /// A backlog: each worker makes its next call as soon as its last has ended.
    pub workers: Option<u32>,
    /// The backlog's size in calls. Endless by default.
    pub batch: Option<u32>,
    /// Finite backlogs that arrive at random, each with its own `workers`.
    pub jobs_per_window: Option<f64>,
    /// The cost of each: an amount, or a share of the quota that the traces leave in a mean window.
    pub job_size: Option<Quantity>,
    /// Calls that arrive at random, whatever became of the earlier ones.
    pub calls_per_window: Option<f64>,
    /// Calls replayed from a file, under the file's identities.
    pub trace: Option<PathBuf>,
    /// For a binned trace: each row is moved to a random time in the bin that it ends.
    pub bin: Option<Length>,
    /// For a trace: the identities whose urgency is not the agent's. A name may end in `*`.
    #[serde(default)]
    pub urgencies: BTreeMap<String, Urgency>,
    /// Whether the report also scores each of its identities.
    #[serde(default)]
    pub by_identity: bool,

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

/// One value, or `[least, most]` to draw from.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(from = "OneOrTwo<T>", bound = "T: Clone + Deserialize<'de>")]
pub struct Spread<T> {
    pub least: T,
    pub most: T,
}

#[derive(Deserialize)]
#[serde(
    untagged,
    expecting = "expected one value or a range, such as 5, [1, 100] or [\"2s\", \"1m\"]"
)]
enum OneOrTwo<T> {
    Two([T; 2]),
    One(T),
}

impl<T: Clone> Spread<T> {
    pub(super) fn exactly(value: T) -> Self {
        Self {
            least: value.clone(),
            most: value,
        }
    }

    pub(super) fn map<U>(self, convert: impl Fn(T) -> U) -> Spread<U> {
        Spread {
            least: convert(self.least),
            most: convert(self.most),
        }
    }
}

impl<T: Clone> From<OneOrTwo<T>> for Spread<T> {
    fn from(given: OneOrTwo<T>) -> Self {
        match given {
            OneOrTwo::Two([least, most]) => Self { least, most },
            OneOrTwo::One(value) => Self::exactly(value),
        }
    }
}

fn one() -> f64 {
    1.0
}

fn default_pool() -> String {
    "acme/requests".into()
}

fn yes() -> bool {
    true
}

impl Scenario {
    /// Whether the report should say how each identity would fare.
    pub fn is_by_identity(&self) -> bool {
        self.agents.iter().any(|agent| agent.by_identity)
    }

    pub fn parse(toml: &str) -> Result<Self, Error> {
        Toml::from_str(toml).map_err(|error| Error::new(error.to_string().trim_end()))
    }
}
