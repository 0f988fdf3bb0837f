use std::process::ExitCode;

use forepace_proto::CancelRequest;

use crate::{
    connect::{Connect, block_on},
    output,
};

#[derive(clap::Args)]
pub struct Args {
    /// The lease to refund, from `forepace ask`
    lease: String,
    /// Print the answer as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connect: Connect,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let client = args.connect.client()?;
    block_on(async {
        let answer = client
            .cancel(CancelRequest {
                lease_id: args.lease,
            })
            .await?;
        match answer.applied {
            _ if args.json => output::json(&answer)?,
            true => output::line("cancelled")?,
            false => output::line("nothing changed: the lease is not open")?,
        }
        Ok(ExitCode::SUCCESS)
    })
}
