//! `forepace import`: make a new data directory from an export.

use std::{fs::File, io, path::PathBuf, process::ExitCode};

use anyhow::Context;

use super::serve::Place;
use crate::{input, output};

#[derive(clap::Args)]
pub struct Args {
    /// What `forepace export` printed, or - for standard input
    #[arg(default_value = "-")]
    file: PathBuf,
    #[command(flatten)]
    place: Place,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let data_dir = args.place.data_dir()?;
    let import = || match args.file == *"-" {
        true => forepace_server::import(io::stdin(), &data_dir),
        false => forepace_server::import(File::open(&args.file)?, &data_dir),
    };
    let count = import().with_context(|| format!("cannot import {}", input::name(&args.file)))?;
    let place = data_dir.display();
    output::line(format_args!("imported {count} events into {place}"))?;
    Ok(ExitCode::SUCCESS)
}
