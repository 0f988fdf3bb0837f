//! `forepace check`: read a config as the daemon would.

use std::{path::PathBuf, process::ExitCode};

use forepace_engine::PriceFile;
use forepace_server::ConfigSource;

use crate::{input, output};

#[derive(clap::Args)]
pub struct Args {
    /// The config file, or - for standard input
    file: PathBuf,
    /// Print the pools, budgets, prices, rules, identities, providers and policy, with defaults filled in
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let mut source = ConfigSource::default();
    let config = if args.file == *"-" {
        source.parse(&input::read_text(&args.file)?)?
    } else {
        source.file = Some(args.file.clone());
        source.load()?
    };
    let settings = config.settings.settings();
    for warning in config.settings.warnings() {
        output::warn(&format!("warning: {warning}"));
    }
    if args.json {
        output::json(settings)?;
    } else {
        let count = |count, noun| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        let in_file = config.settings.price_file().map_or(0, PriceFile::models);
        let prices = match settings.prices.len() + in_file {
            0 => String::new(),
            prices => format!(", {}", count(prices, "price")),
        };
        output::line(format_args!(
            "{} is valid: {}, {}, {}{prices}",
            input::name(&args.file),
            count(settings.pools.len(), "pool"),
            count(settings.budgets.len(), "budget"),
            count(settings.rules.len(), "rule"),
        ))?;
    }
    Ok(ExitCode::SUCCESS)
}
