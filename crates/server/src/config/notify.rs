//! The config's `[[notify]]` entries.

use std::path::{Path, PathBuf};

use anyhow::{bail, ensure};
use forepace_engine::{Span, suggestion};
use forepace_proto::Duration;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct NotifySettings {
    /// The variable that holds a webhook's URL, which is a secret.
    pub url_env: Option<String>,
    /// Or a program and its arguments.
    pub command: Option<Vec<String>>,
    pub on: Vec<Alert>,
    /// Patterns for the pools whose forecasts matter.
    pub pools: Vec<String>,
    /// The part of a budget whose spending is news.
    pub budget_threshold: f64,
    /// How long a high or critical call may wait before that is news.
    pub urgent_wait: Duration,
    /// An episode ends once its condition has been gone for this long.
    pub clear_after: Duration,
    /// The config file's, in which the command runs.
    #[serde(skip)]
    pub directory: PathBuf,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "&str")]
pub enum Alert {
    PoolRunningOut,
    BudgetRunningOut,
    BudgetThreshold,
    OutOfMoney,
    Degraded,
    UrgentWaiting,
}

impl Alert {
    const ALL: [Self; 6] = [
        Self::PoolRunningOut,
        Self::BudgetRunningOut,
        Self::BudgetThreshold,
        Self::OutOfMoney,
        Self::Degraded,
        Self::UrgentWaiting,
    ];
}

impl From<Alert> for &str {
    fn from(alert: Alert) -> Self {
        match alert {
            Alert::PoolRunningOut => "pool_running_out",
            Alert::BudgetRunningOut => "budget_running_out",
            Alert::BudgetThreshold => "budget_threshold",
            Alert::OutOfMoney => "out_of_money",
            Alert::Degraded => "degraded",
            Alert::UrgentWaiting => "urgent_waiting",
        }
    }
}

impl TryFrom<String> for Alert {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let is_named = |alert: &Self| <&str>::from(*alert).eq_ignore_ascii_case(text.trim());
        Self::ALL.into_iter().find(is_named).ok_or_else(|| {
            let words = Self::ALL.map(<&str>::from);
            let hint = suggestion(&text, words.into_iter());
            format!("{text:?} is not one of {}{hint}", words.join(", "))
        })
    }
}

impl Default for NotifySettings {
    fn default() -> Self {
        Self {
            url_env: None,
            command: None,
            on: Alert::ALL.into(),
            pools: vec!["*".into()],
            budget_threshold: 0.8,
            urgent_wait: Span::seconds(30).into(),
            clear_after: Span::MINUTE.into(),
            directory: PathBuf::new(),
        }
    }
}

impl NotifySettings {
    pub(super) fn resolve_paths(&mut self, base: &Path) {
        let base = base.join(".");
        self.directory = std::path::absolute(&base).unwrap_or(base);
    }

    /// The errors quote no value, which might be a misplaced URL.
    pub(super) fn check(&self) -> anyhow::Result<()> {
        match (&self.url_env, &self.command) {
            (Some(name), None) => ensure!(
                !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_'),
                "url_env: must be the name of a variable that holds the URL, not the URL itself"
            ),
            (None, Some(command)) => ensure!(
                command.first().is_some_and(|program| !program.is_empty()),
                "command: must be a program and its arguments, like [\"./page-me\", \"--loud\"]"
            ),
            _ => bail!("give either url_env or command"),
        }
        ensure!(
            !self.on.is_empty(),
            "on: is empty; leave it out to hear of everything"
        );
        ensure!(
            self.budget_threshold > 0.0 && self.budget_threshold <= 1.0,
            "budget_threshold: must be above 0 and at most 1, such as 0.8 for 80%"
        );
        for (key, length) in [
            ("urgent_wait", self.urgent_wait),
            ("clear_after", self.clear_after),
        ] {
            ensure!(length.as_micros() >= 0, "{key}: must not be negative");
        }
        Ok(())
    }
}
