use std::{process::ExitCode, time::Duration};

use forepace_proto::{PauseRequest, Subject};

use super::intervention::{Calls, deed, operator, warn_if_unheard_of};
use crate::{
    connect::{Connect, block_on},
    flags,
    output::{self, plain},
};

#[derive(clap::Args)]
#[command(
    after_help = "Paused calls are throttled, or held if they offered to wait. Calls that are already approved go on."
)]
pub struct Args {
    #[command(flatten)]
    calls: Calls,
    /// End the pause after this long [default: when it is resumed]
    #[arg(long = "for", value_name = "DURATION", value_parser = flags::duration)]
    duration: Option<Duration>,
    /// Why, for the log and for the callers that are held
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connect: Connect,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let client = args.connect.client()?;
    let request = PauseRequest {
        target: args.calls.target.unwrap_or_default(),
        identity: args.calls.identity.unwrap_or_default(),
        scope: args.calls.scope.unwrap_or_default(),
        duration: args.duration.map(Into::into),
        reason: args.reason.unwrap_or_default(),
        operator: operator(),
    };
    block_on(async {
        let answer = client.pause(request.clone()).await?;
        match args.json {
            true => output::json(&answer)?,
            false => output::line(plain(&deed(&answer.intervention.unwrap_or_default())))?,
        }
        for (subject, name) in [
            (Subject::Identity, request.identity),
            (Subject::Scope, request.scope),
        ] {
            if !name.is_empty() {
                warn_if_unheard_of(&client, subject, &name).await;
            }
        }
        Ok(ExitCode::SUCCESS)
    })
}
