//! `forepace recover`: rebuild a damaged data directory.

use std::process::ExitCode;

use super::serve::Place;
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    place: Place,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let data_dir = args.place.data_dir()?;
    let report = match forepace_server::recover(&data_dir)? {
        Some(recovery) => recovery.to_string(),
        None => format!(
            "The log in {} is sound, and needs no recovery.",
            data_dir.display()
        ),
    };
    report.lines().try_for_each(output::line)?;
    Ok(ExitCode::SUCCESS)
}
