//! One rule, as it is written and as it is compiled.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::action::Action;
use crate::compile::{Condition, compile};
use crate::facts::Facts;

const MAX_NAME_BYTES: usize = 128;
const MAX_REASON_BYTES: usize = 512;
const MAX_FALLBACKS: usize = 16;

/// A `[[rules]]` entry of the config file.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RuleSpec {
    pub name: String,
    /// The condition, in CEL.
    pub when: String,
    /// `approve`, `throttle` or `deny`.
    pub action: String,
    /// For a throttle: a duration, `reset`, `hold` or `pace`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub wait: Option<String>,
    /// For a pace: a fixed rate such as `10/1m`, in the pool's unit.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rate: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// Pools for the answer to suggest instead.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fallbacks: Vec<String>,
    /// Record what the rule would have done, and go on to the next.
    #[serde(default)]
    pub shadow: bool,
}

/// Why a policy does not load.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("rule {rule:?}: {message}")]
pub struct RuleError {
    /// The rule's name.
    pub rule: String,
    pub message: String,
}

/// Why a rule has no result for one intent.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct EvalError(String);

/// A rule that has been checked.
#[derive(Clone, Debug)]
pub struct Rule {
    pub name: String,
    pub when: String,
    pub action: Action,
    pub reason: Option<String>,
    pub fallbacks: Vec<String>,
    pub shadow: bool,
    condition: Condition,
}

impl RuleSpec {
    pub(crate) fn error(&self, message: String) -> RuleError {
        RuleError {
            rule: self.name.chars().take(MAX_NAME_BYTES).collect(),
            message,
        }
    }

    fn check_texts(&self) -> Result<(), String> {
        let fits = |text: &str, max_bytes| {
            !text.trim().is_empty() && text.len() <= max_bytes && !text.contains(char::is_control)
        };
        if !fits(&self.name, MAX_NAME_BYTES) {
            return Err(format!(
                "name: it must be one line of 1 to {MAX_NAME_BYTES} bytes"
            ));
        }
        if self
            .reason
            .as_ref()
            .is_some_and(|reason| !fits(reason, MAX_REASON_BYTES))
        {
            return Err(format!(
                "reason: it must be one line of 1 to {MAX_REASON_BYTES} bytes"
            ));
        }
        if self.fallbacks.len() > MAX_FALLBACKS {
            return Err(format!("fallbacks: there are more than {MAX_FALLBACKS}"));
        }
        match self
            .fallbacks
            .iter()
            .find(|pool| !fits(pool, MAX_REASON_BYTES) || !pool.contains('/'))
        {
            Some(pool) => Err(format!(
                "fallbacks: {pool:?} is not a pool, such as \"github/core\""
            )),
            None => Ok(()),
        }
    }
}

impl Rule {
    pub(crate) fn compile(spec: &RuleSpec) -> Result<Self, String> {
        spec.check_texts()?;
        let action = Action::parse(&spec.action, spec.wait.as_deref(), spec.rate.as_deref())?;
        if action == Action::Approve && !spec.fallbacks.is_empty() {
            return Err("fallbacks: an approval has no use for them".into());
        }
        Ok(Self {
            name: spec.name.clone(),
            when: spec.when.trim().to_owned(),
            action,
            reason: spec.reason.clone(),
            fallbacks: spec.fallbacks.clone(),
            shadow: spec.shadow,
            condition: compile(&spec.when).map_err(|error| format!("when: {error}"))?,
        })
    }

    /// Whether the condition holds. It allocates only when it fails.
    #[inline]
    pub fn matches(&self, facts: &Facts) -> Result<bool, EvalError> {
        self.condition
            .flag
            .eval(facts)
            .map_err(|fault| EvalError(fault.to_string()))
    }

    /// Each field that the condition names, and its value.
    pub fn values(&self, facts: &Facts) -> BTreeMap<String, String> {
        let fields = self.condition.fields.iter();
        fields
            .map(|(name, read)| ((*name).to_owned(), read.show(facts)))
            .collect()
    }

    /// Whether the condition names a field that starts with `prefix`.
    pub(crate) fn reads(&self, prefix: &str) -> bool {
        self.condition
            .fields
            .iter()
            .any(|(name, _)| name.starts_with(prefix))
    }
}
