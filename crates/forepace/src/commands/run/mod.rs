//! `forepace run`: govern a command, as a whole or call by call.

mod child;
mod leased;
mod local_daemon;
mod proxied;
mod signals;
mod tools;

use std::{ffi::OsString, process::ExitCode};

use crate::{
    connect::{Connect, block_on},
    exit, flags,
};

#[derive(clap::Args)]
#[command(
    mut_args = adapt,
    override_usage = "forepace run [OPTIONS] -- <COMMAND>...\n       \
                      forepace run [OPTIONS] <POOL=COST>... -- <COMMAND>...",
    after_help = "\
With no pools, the command's calls to OpenAI, Anthropic, Gemini and GitHub go through a proxy that \
governs each one. A daemon is started if none answers at the default endpoint.

With pools, one lease covers the whole command. It gets the lease's id in FOREPACE_LEASE_ID, so it \
can report the real cost itself.

The exit code is the command's. If it was not run: 75 throttled for longer than --max-wait, \
77 denied, 69 daemon unreachable, 2 bad input, 126 not runnable, 127 not found."
)]
pub struct Args {
    #[command(flatten)]
    intent: flags::Intent,
    /// Also govern calls that are made with a Claude or ChatGPT plan login
    #[arg(long, conflicts_with = "costs")]
    plan_logins: bool,
    /// Say nothing about waiting, and print no totals
    #[arg(short, long)]
    quiet: bool,
    /// The command and its arguments
    #[arg(last = true)]
    command: Vec<OsString>,
    #[command(flatten)]
    connect: Connect,
}

/// Fits the arguments that `ask` has too.
fn adapt(arg: clap::Arg) -> clap::Arg {
    match arg.get_id().as_str() {
        "costs" => arg.required(false).help("Each pool and the whole command's estimated cost in it; a pool alone costs 1"),
        "identity" => arg.help("Who makes the calls [env: FOREPACE_IDENTITY] [default: the command's name; with pools, anonymous]"),
        "max_wait" => arg.help("The longest to wait for approval [default: as long as a call's client waits; with pools, no limit]"),
        _ => arg,
    }
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    if args.command.is_empty() {
        let problem = "put `--` before the command, like: forepace run -- python batch.py";
        return Err(exit::bad_input(problem));
    }
    if args.intent.names_pools() {
        block_on(leased::run(args))
    } else {
        block_on(proxied::run(args))
    }
}
