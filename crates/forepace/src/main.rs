//! The `forepace` binary: the daemon and every command that talks to it.

mod commands;
mod exit;
mod input;
mod output;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// A predictive rate-limit governor. Programs ask it before they call an API; it forecasts when
/// the quota will run out, and answers approve, throttle or deny.
#[derive(Parser)]
#[command(name = "forepace", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Print a completion script for a shell
    Completions(commands::completions::Args),
}

fn main() -> ExitCode {
    let result = match Cli::parse().command {
        Command::Completions(args) => commands::completions::run(args),
    };
    result.unwrap_or_else(|error| {
        output::note(format_args!("error: {}", output::error_line(&error)));
        exit::code_for(&error)
    })
}
