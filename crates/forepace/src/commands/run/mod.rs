mod signals;

use std::{
    ffi::OsString,
    io::ErrorKind,
    os::unix::process::ExitStatusExt,
    process::{ExitCode, ExitStatus},
    time::Duration,
};

use forepace_client::{Client, Lease, Outcome};
use forepace_proto::AskRequest;
use tokio::process::Command;

use crate::{
    connect::{Connect, block_on},
    exit, flags,
    output::{self, plain},
};

/// A wait shorter than this is not worth a line.
const SILENT_WAIT: Duration = Duration::from_secs(2);
/// A shell's codes for a command that cannot be run, and for one that cannot be found.
const NOT_RUNNABLE: u8 = 126;
const NOT_FOUND: u8 = 127;

#[derive(clap::Args)]
#[command(after_help = "\
The command gets its lease's id in FOREPACE_LEASE_ID, so it can report the real cost itself.

The exit code is the command's. If it was not run: 75 throttled for longer than --max-wait, \
77 denied, 69 daemon unreachable, 2 bad input, 126 not runnable, 127 not found.")]
pub struct Args {
    #[command(flatten)]
    intent: flags::Intent,
    /// Say nothing about waiting
    #[arg(short, long)]
    quiet: bool,
    /// The command and its arguments
    #[arg(last = true, required = true)]
    command: Vec<OsString>,
    #[command(flatten)]
    connect: Connect,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let client = args.intent.client(args.connect.builder()?)?;
    let request = args.intent.request()?;
    let Some((program, arguments)) = args.command.split_first() else {
        return Err(exit::bad_input("the command is missing"));
    };
    block_on(async {
        let lease = acquire(&client, request, args.quiet).await?;
        if lease.id().is_none() {
            warn(&lease.approval().reason);
        }
        let mut command = Command::new(program);
        command
            .args(arguments)
            .env("FOREPACE_LEASE_ID", lease.id().unwrap_or_default());
        let mut relay = signals::Relay::start()?;
        let mut child = match command.spawn() {
            Ok(child) => child,
            Err(error) => {
                warn(&format!("cannot run {}: {error}", program.display()));
                lease
                    .cancel()
                    .await
                    .unwrap_or_else(|error| warn(&format!("the lease was not refunded: {error}")));
                let missing = error.kind() == ErrorKind::NotFound;
                return Ok(if missing { NOT_FOUND } else { NOT_RUNNABLE }.into());
            }
        };
        let status = relay.wait(&mut child).await?;
        // The command has run, so its exit code matters more than a failure here.
        let settled = lease.report(Outcome::new()).await;
        settled.unwrap_or_else(|error| warn(&format!("the lease was left to expire: {error}")));
        signals::repeat_interrupt(status);
        Ok(exit_code(status))
    })
}

async fn acquire(client: &Client, request: AskRequest, quiet: bool) -> anyhow::Result<Lease> {
    // The daemon says nothing while it holds an intent, so a dry run fetches the reason.
    let probe = AskRequest {
        dry_run: true,
        max_wait: None,
        request_id: String::new(),
        ..request.clone()
    };
    let explain_wait = async {
        tokio::time::sleep(SILENT_WAIT).await;
        match client.ask(probe).await {
            Ok(answer) if answer.wait.is_some() => warn(&format!("waiting: {}", answer.reason)),
            _ => {}
        }
        std::future::pending().await
    };
    tokio::select! {
        biased;
        lease = client.acquire(request) => Ok(lease?),
        never = explain_wait, if !quiet => never,
    }
}

fn warn(message: &str) {
    output::note(format_args!("forepace: {}", plain(message)));
}

fn exit_code(status: ExitStatus) -> ExitCode {
    let code = status.code().or(status
        .signal()
        .map(|signal| i32::from(exit::SIGNALLED) + signal));
    code.and_then(|code| u8::try_from(code).ok())
        .map_or(ExitCode::FAILURE, ExitCode::from)
}
