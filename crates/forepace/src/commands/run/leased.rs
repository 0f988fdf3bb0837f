//! `forepace run POOL=COST -- COMMAND`: one lease covers the whole command.

use std::{process::ExitCode, time::Duration};

use forepace_client::{Client, Lease, Outcome};
use forepace_proto::AskRequest;

use super::{Args, child::Child};
use crate::output::warn;

/// A shorter wait is not reported to the user.
const SILENT_WAIT: Duration = Duration::from_secs(2);

pub async fn run(args: Args) -> anyhow::Result<ExitCode> {
    let client = args.intent.client(args.connect.builder()?)?;
    let lease = acquire(&client, args.intent.request()?, args.quiet).await?;
    if lease.id().is_none() {
        warn(&lease.approval().reason);
    }
    let id = lease.id().unwrap_or_default();
    let child = match Child::spawn(&args.command, [("FOREPACE_LEASE_ID", id)]) {
        Ok(child) => child,
        Err(code) => {
            let refunded = lease.cancel().await;
            refunded.unwrap_or_else(|error| warn(&format!("the lease was not refunded: {error}")));
            return Ok(code);
        }
    };
    let ended = child.wait().await?;
    // The command has run, so its exit code matters more than a failure here.
    let settled = lease.report(Outcome::new()).await;
    settled.unwrap_or_else(|error| warn(&format!("the lease was left to expire: {error}")));
    Ok(ended.exit_alike())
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
