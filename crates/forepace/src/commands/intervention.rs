//! What the operator's commands share.

use forepace_client::Client;
use forepace_engine::{paused_calls, suggestion};
use forepace_proto::{Action, Intervention, ListUsageRequest, Subject};

use crate::{
    flags,
    output::{self, amount, duration, seconds_between},
};

#[derive(clap::Args)]
#[group(required = true, multiple = true)]
pub struct Calls {
    /// A provider or a pool, such as github or github/core
    pub target: Option<String>,
    /// Only this identity's calls
    #[arg(short, long, value_name = "NAME")]
    pub identity: Option<String>,
    /// Only the calls for this scope and those under it
    #[arg(short, long, value_name = "PATH")]
    pub scope: Option<String>,
}

/// Who acts. A daemon with tokens goes by the token's name instead.
pub fn operator() -> String {
    flags::variable("USER").unwrap_or_default()
}

/// A misspelt name is valid, so only this tells that the runaway is still running.
pub async fn warn_if_unheard_of(client: &Client, subject: Subject, name: &str) {
    let request = ListUsageRequest {
        subject: subject.into(),
        ..ListUsageRequest::default()
    };
    let Ok(totals) = client.list_usage(request).await else {
        return;
    };
    let names = || totals.usage.iter().map(|row| row.name.as_str());
    if names().all(|known| known != name) {
        let hint = suggestion(name, names());
        output::warn(&format!("{name:?} has never spent anything here{hint}"));
    }
}

/// A bucket's count has fractions that nobody spent, so a large one is rounded.
pub fn count(value: f64) -> String {
    amount(if value >= 1000.0 {
        value.round()
    } else {
        value
    })
}

/// What was done, in the past tense: `paused github for 10 min`.
pub fn deed(done: &Intervention) -> String {
    match done.action() {
        Action::Pause => {
            let length = done.until.map_or("until it is resumed".into(), |until| {
                let seconds = seconds_between(done.acted_at.unwrap_or_default(), until);
                format!("for {}", duration(seconds))
            });
            format!("paused {} {length}", paused_calls(done))
        }
        Action::Resume => format!("resumed {}", paused_calls(done)),
        Action::Adjust => {
            let what = match done.holder.as_str() {
                "" => done.target.clone(),
                holder => format!("the {} budget of {holder}", done.budget).replace("  ", " "),
            };
            let (before, after) = (count(done.used_before), count(done.used));
            format!("adjusted {what} from {before} to {after} used")
        }
        Action::Forget => format!("forgot what was learned of {}", done.target),
        Action::Unspecified => "did something that this version does not know".into(),
    }
}
