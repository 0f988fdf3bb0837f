//! The operator's rules, followed by the built-in ones.

use std::sync::{Arc, LazyLock};

use figment::providers::{Format, Toml};
use serde::Deserialize;

use crate::rule::{Rule, RuleError, RuleSpec};

const MAX_RULES: usize = 1024;

/// The built-in policy, as it would be written in a config file.
pub const BUILTIN: &str = include_str!("builtin.toml");

static BUILTIN_RULES: LazyLock<Result<Vec<Rule>, RuleError>> = LazyLock::new(|| {
    #[derive(Deserialize)]
    struct File {
        rules: Vec<RuleSpec>,
    }
    let file: File = Toml::from_str(BUILTIN).map_err(|error| RuleError {
        rule: "built-in".into(),
        message: error.to_string(),
    })?;
    compile_all(&file.rules)
});

/// Checked rules, in the order in which they are tried. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Policy {
    rules: Arc<[Rule]>,
    reads_time: bool,
    reads_spenders: bool,
    reads_budgets: bool,
}

impl Policy {
    /// Checks `rules`, and puts the built-in policy after them if `builtin` is set.
    pub fn compile(rules: &[RuleSpec], builtin: bool) -> Result<Self, RuleError> {
        let mut rules = compile_all(rules)?;
        if builtin {
            rules.extend(BUILTIN_RULES.clone()?);
        }
        Ok(Self {
            reads_time: rules.iter().any(|rule| rule.reads("time.")),
            reads_spenders: (rules.iter())
                .any(|rule| rule.reads("identity.") || rule.reads("scope.")),
            reads_budgets: rules.iter().any(|rule| rule.reads("budget.")),
            rules: rules.into(),
        })
    }

    pub fn rules(&self) -> &[Rule] {
        &self.rules
    }

    /// Whether any rule needs the local time, which is dear to work out.
    pub fn reads_time(&self) -> bool {
        self.reads_time
    }

    /// Whether any rule reads the forecast of an identity or a scope.
    pub fn reads_spenders(&self) -> bool {
        self.reads_spenders
    }

    pub fn reads_budgets(&self) -> bool {
        self.reads_budgets
    }
}

fn compile_all(specs: &[RuleSpec]) -> Result<Vec<Rule>, RuleError> {
    if let Some(extra) = specs.get(MAX_RULES) {
        return Err(extra.error(format!("there are more than {MAX_RULES} rules")));
    }
    let mut rules: Vec<Rule> = Vec::new();
    for spec in specs {
        if rules.iter().any(|earlier| earlier.name == spec.name) {
            return Err(spec.error("an earlier rule has the same name".into()));
        }
        rules.push(Rule::compile(spec).map_err(|message| spec.error(message))?);
    }
    Ok(rules)
}
