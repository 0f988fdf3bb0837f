//! What `pause`, `resume` and `adjust` share.

use forepace_engine::paused_calls;
use forepace_proto::{Action, Intervention};

use crate::{
    flags,
    output::{amount, seconds_between},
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

/// What was done, in the past tense: `paused github for 10 min`.
pub fn deed(done: &Intervention) -> String {
    match done.action() {
        Action::Pause => {
            let length = done.until.map_or("until it is resumed".into(), |until| {
                let seconds = seconds_between(done.acted_at.unwrap_or_default(), until);
                format!("for {}", crate::output::duration(seconds))
            });
            format!("paused {} {length}", paused_calls(done))
        }
        Action::Resume => format!("resumed {}", paused_calls(done)),
        Action::Adjust => {
            let count = match done.holder.as_str() {
                "" => done.target.clone(),
                holder => format!("the {} budget of {holder}", done.budget).replace("  ", " "),
            };
            let (before, after) = (amount(done.used_before), amount(done.used));
            format!("adjusted {count} from {before} to {after} used")
        }
        Action::Forget => format!("forgot what was learned of {}", done.target),
        Action::Unspecified => "did something that this version does not know".into(),
    }
}
