//! `forepace run -- COMMAND`: a proxy governs each of the command's calls.

use std::{ffi::OsString, path::Path, process::ExitCode, time::Duration};

use forepace_proxy::{Proxy, Settings};

use super::{Args, child::Child, local_daemon, tools::Redirection};
use crate::{flags, output::warn, proxying};

/// The command has ended, so a call that is still open belongs to a process that it left behind.
const DRAIN: Duration = Duration::from_secs(1);

pub async fn run(args: Args) -> anyhow::Result<ExitCode> {
    let name = name_of(&args.command);
    let mut settings = Settings {
        plan_logins: args.plan_logins,
        ..proxying::settings(args.intent.terms, &args.connect, &name)?
    };
    if args.quiet {
        settings.notify = |_| ();
    }
    let mut redirection = Redirection::new(&name, args.command, args.plan_logins)?;
    // A user with a token has a daemon that checks it, and starting ours would take its port.
    if args.connect.is_default_endpoint() && flags::variable("FOREPACE_TOKEN").is_none() {
        local_daemon::ensure(&settings.daemon).await;
    }
    let proxy = Proxy::start(settings, &redirection.routes()).await?;
    redirection.serve(&proxy);

    let child = match Child::spawn(&redirection.command, &redirection.variables) {
        Ok(child) => child,
        Err(code) => return Ok(code),
    };
    // Raised after the command has started, so that it does not inherit the higher limit.
    proxying::raise_file_limit();
    let ended = child.wait().await?;
    let totals = proxy.shut_down(tokio::time::sleep(DRAIN)).await;
    drop(redirection);
    if totals.calls == 0 {
        warn(&format!(
            "no call passed through the proxy. If {name} made any, they were not governed: it may \
             take its base URL from its code or its own settings"
        ));
    } else if !args.quiet {
        warn(&proxying::summary(&totals));
    }
    Ok(ended.exit_alike())
}

fn name_of(command: &[OsString]) -> String {
    let program = command.first().and_then(|path| Path::new(path).file_name());
    program.unwrap_or_default().to_string_lossy().into_owned()
}
