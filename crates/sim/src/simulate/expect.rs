//! A scenario's assertions.

use forepace_engine::Kind;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Error, Strategy};

/// An `[[expect]]` entry.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Expectation {
    /// A path into the report's `strategies`, such as `forepace.urgent.late`.
    pub figure: String,
    /// Another figure, to subtract from the first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub minus: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at_least: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at_most: Option<f64>,
    /// It applies only when the main pool is of this kind.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kind: Option<Kind>,
}

/// How an expectation turned out.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Finding {
    #[serde(flatten)]
    pub expectation: Expectation,
    pub value: f64,
    pub met: bool,
}

impl Expectation {
    /// False if it is for another kind of pool, or reads a strategy that is not among `chosen`.
    pub(super) fn applies(&self, kind: Kind, chosen: &[Strategy]) -> bool {
        let left_out = |path: &String| {
            let name = path.split('.').next().unwrap_or_default();
            name.parse()
                .is_ok_and(|strategy| !chosen.contains(&strategy))
        };
        self.kind.is_none_or(|only| only == kind)
            && !(self.minus.iter().chain([&self.figure])).any(left_out)
    }

    pub(super) fn judge(&self, strategies: &Value) -> Result<Finding, Error> {
        if self.at_least.is_none() && self.at_most.is_none() {
            return Err(Error::new(format_args!(
                "expect {:?}: give at_least or at_most",
                self.figure
            )));
        }
        let minus = self
            .minus
            .as_ref()
            .map_or(Ok(0.0), |path| look_up(strategies, path))?;
        let value = look_up(strategies, &self.figure)? - minus;
        let met = self.at_least.is_none_or(|least| value >= least)
            && self.at_most.is_none_or(|most| value <= most);
        Ok(Finding {
            expectation: self.clone(),
            value,
            met,
        })
    }
}

fn look_up(strategies: &Value, path: &str) -> Result<f64, Error> {
    let no_figure = |among: &Value| {
        let keys: Vec<_> = among
            .as_object()
            .into_iter()
            .flat_map(|map| map.keys())
            .cloned()
            .collect();
        let choices = if keys.is_empty() {
            String::new()
        } else {
            format!("; choose among {}", keys.join(", "))
        };
        Error::new(format_args!("expect: {path:?} is not a figure{choices}"))
    };
    let found = path.split('.').try_fold(strategies, |value, key| {
        value.get(key).ok_or_else(|| no_figure(value))
    })?;
    found.as_f64().ok_or_else(|| no_figure(found))
}
