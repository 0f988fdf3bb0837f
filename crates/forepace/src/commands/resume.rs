use std::process::ExitCode;

use forepace_proto::ResumeRequest;

use super::intervention::{Calls, operator};
use crate::{
    connect::{Connect, block_on},
    output::{self, plain},
};

#[derive(clap::Args)]
#[command(
    after_help = "Give the same --identity and --scope as the pause had. With a provider or pool alone, it also lifts what the provider's refusals caused."
)]
pub struct Args {
    #[command(flatten)]
    calls: Calls,
    /// Why, for the log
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
    let request = ResumeRequest {
        target: args.calls.target.unwrap_or_default(),
        identity: args.calls.identity.unwrap_or_default(),
        scope: args.calls.scope.unwrap_or_default(),
        reason: args.reason.unwrap_or_default(),
        operator: operator(),
    };
    block_on(async {
        let answer = client.resume(request).await?;
        if args.json {
            output::json(&answer)?;
            return Ok(ExitCode::SUCCESS);
        }
        if answer.lifted.is_empty() {
            output::line("there was no such pause to lift")?;
        }
        for (label, phrases) in [
            ("lifted", answer.lifted),
            ("still in force:", answer.remaining),
        ] {
            for phrase in phrases {
                output::line(format_args!("{label} {}", plain(&phrase)))?;
            }
        }
        Ok(ExitCode::SUCCESS)
    })
}
