//! `forepace export`: print a stopped daemon's log as JSON Lines.

use std::process::ExitCode;

use super::serve::Place;
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    place: Place,
    /// Accepted as on other commands: an export is always JSON Lines
    #[arg(long, hide = true)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    forepace_server::export(&args.place.data_dir()?, output::Stdout)?;
    Ok(ExitCode::SUCCESS)
}
