//! The `forepace` binary: the daemon and every command that talks to it.

mod budgets;
mod commands;
mod connect;
mod exit;
mod flags;
mod input;
mod outlook;
mod output;
mod proxying;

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
    /// See it work, in a minute and with no account
    Demo(commands::demo::Args),
    /// Write a commented config, with the built-in policy
    Init(commands::init::Args),
    /// Run the daemon
    Serve(commands::serve::Args),
    /// Check a config file
    Check(commands::check::Args),
    /// Make an access token, and print its entry for the config
    Token(commands::token::Args),
    /// Ask whether a call may be made
    Ask(commands::ask::Args),
    /// Say what a call cost and what the provider replied
    Report(commands::report::Args),
    /// Refund an approved call that was never made
    Cancel(commands::cancel::Args),
    /// Run a command and govern each of its API calls, or wait for approval to run it
    Run(commands::run::Args),
    /// Govern the calls of any program that is given this base URL
    Proxy(commands::proxy::Args),
    /// Show what is left of each pool, and whether it will last
    Status(commands::status::Args),
    /// Print the daemon's log of decisions and observations
    Events(commands::events::Args),
    /// Show who spent what over a period
    Usage(commands::usage::Args),
    /// Show who is waiting, for what, and until when
    Queue(commands::queue::Args),
    /// Say why an identity's calls were slow, and what would have helped
    Why(commands::why::Args),
    /// Hold the calls of a provider, pool, identity or scope
    Pause(commands::pause::Args),
    /// End a pause, whether an operator or a provider's refusal caused it
    Resume(commands::resume::Args),
    /// Correct the count of a pool or a budget, or forget a learned pool
    Adjust(commands::adjust::Args),
    /// Forecast from a file of readings, with no daemon
    Forecast(commands::forecast::Args),
    /// Score the forecasters on a request trace
    Backtest(commands::backtest::Args),
    /// Try a policy on a virtual clock, with a scenario or your own log
    Simulate(commands::simulate::Args),
    /// Serve tools to a model over the Model Context Protocol, on standard input and output
    Mcp(commands::mcp::Args),
    /// Report Claude Code's plan gauges from standard input, and print a line with their forecast
    Statusline(commands::statusline::Args),
    /// Print a stopped daemon's log as JSON Lines
    Export(commands::export::Args),
    /// Make a new data directory from an export
    Import(commands::import::Args),
    /// Rebuild a damaged data directory, and say what was lost
    Recover(commands::recover::Args),
    /// Print a completion script for a shell
    Completions(commands::completions::Args),
}

/// Requests are built on one thread and freed on another, which the system's allocator does slowly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let result = match Cli::parse().command {
        Command::Demo(args) => commands::demo::run(args),
        Command::Init(args) => commands::init::run(args),
        Command::Serve(args) => commands::serve::run(args),
        Command::Check(args) => commands::check::run(args),
        Command::Token(args) => commands::token::run(args),
        Command::Ask(args) => commands::ask::run(args),
        Command::Report(args) => commands::report::run(args),
        Command::Cancel(args) => commands::cancel::run(args),
        Command::Run(args) => commands::run::run(args),
        Command::Proxy(args) => commands::proxy::run(args),
        Command::Status(args) => commands::status::run(args),
        Command::Events(args) => commands::events::run(args),
        Command::Usage(args) => commands::usage::run(args),
        Command::Queue(args) => commands::queue::run(args),
        Command::Why(args) => commands::why::run(args),
        Command::Pause(args) => commands::pause::run(args),
        Command::Resume(args) => commands::resume::run(args),
        Command::Adjust(args) => commands::adjust::run(args),
        Command::Forecast(args) => commands::forecast::run(args),
        Command::Backtest(args) => commands::backtest::run(args),
        Command::Simulate(args) => commands::simulate::run(args),
        Command::Mcp(args) => commands::mcp::run(args),
        Command::Statusline(args) => commands::statusline::run(args),
        Command::Export(args) => commands::export::run(args),
        Command::Import(args) => commands::import::run(args),
        Command::Recover(args) => commands::recover::run(args),
        Command::Completions(args) => commands::completions::run(args),
    };
    result.unwrap_or_else(|error| {
        output::note(format_args!("error: {}", output::error_line(&error)));
        exit::code_for(&error)
    })
}
