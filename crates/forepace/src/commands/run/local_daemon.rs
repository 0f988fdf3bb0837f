//! Starts a daemon for a user who has none.

use std::{
    env,
    fs::{self, File},
    os::unix::{fs::OpenOptionsExt, process::CommandExt},
    path::{self, PathBuf},
    process::{Command, Stdio},
    time::Duration,
};

use anyhow::{Context, bail};
use forepace_client::{Builder, Client, DEFAULT_ENDPOINT, Error};
use forepace_proto::ListPoolsRequest;
use forepace_server::ConfigSource;
use tokio::time::{Instant, sleep};

use crate::{flags::variable, output::warn};

/// Long enough to replay a full log on a slow disk.
const STARTUP: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(20);

/// Starts one unless something answers at the default endpoint. A failure is only a warning: the
/// proxy then finds the daemon away, and does what `--fail-open` says.
pub async fn ensure(builder: &Builder) {
    let impatient = builder.clone().fail_open(false).retry_for(Duration::ZERO);
    if let Ok(client) = impatient.build()
        && !answers(&client).await
        && let Err(error) = start(&client).await
    {
        warn(&format!("cannot start a daemon: {error:#}"));
    }
}

async fn answers(client: &Client) -> bool {
    let answer = client.list_pools(ListPoolsRequest::default()).await;
    !matches!(answer, Err(Error::Unreachable { .. }))
}

async fn start(client: &Client) -> anyhow::Result<()> {
    let config = variable("FOREPACE_CONFIG")
        .map(path::absolute)
        .transpose()?;
    let data_dir = path::absolute(match variable("FOREPACE_DATA_DIR") {
        Some(directory) => PathBuf::from(directory),
        None => {
            let (file, source) = (config.clone(), ConfigSource::default());
            ConfigSource { file, ..source }.load()?.data_dir()?
        }
    })?;
    let log_path = data_dir.with_added_extension("log");
    fs::create_dir_all(log_path.parent().unwrap_or(&data_dir))?;
    let mut options = File::options();
    let log = (options
        .create(true)
        .append(true)
        .mode(0o600)
        .open(&log_path))
    .with_context(|| format!("cannot write {}", log_path.display()))?;
    // Held until the daemon answers, so that runs which begin together start only one.
    let turn = File::open(&log_path)?;
    turn.lock()?;
    if answers(client).await {
        return Ok(());
    }

    let mut daemon = Command::new(env::current_exe()?)
        .args([
            "serve",
            "--grpc",
            DEFAULT_ENDPOINT.trim_start_matches("http://"),
        ])
        // It outlives this command, so it gets neither the command's keys nor its terminal.
        .env_clear()
        .envs(env::vars_os().filter(|(name, _)| name.to_str().is_some_and(is_setting)))
        .envs(config.map(|path| ("FOREPACE_CONFIG", path)))
        .env("FOREPACE_DATA_DIR", &data_dir)
        .current_dir("/")
        .process_group(0)
        .stdin(Stdio::null())
        .stdout(log.try_clone()?)
        .stderr(log)
        .spawn()?;
    let (id, deadline) = (daemon.id(), Instant::now() + STARTUP);
    while !answers(client).await && Instant::now() < deadline {
        if daemon.try_wait()?.is_some() {
            let log = fs::read_to_string(&log_path).unwrap_or_default();
            let last = log.lines().last().unwrap_or_default();
            bail!("{}", last.trim_start_matches("error: "));
        }
        sleep(POLL).await;
    }
    warn(&format!(
        "started a daemon at {DEFAULT_ENDPOINT}, which keeps running and logs to {}. Stop it with: kill {id}",
        log_path.display()
    ));
    Ok(())
}

fn is_setting(name: &str) -> bool {
    name.starts_with("FOREPACE_") || ["TZ", "RUST_LOG"].contains(&name)
}
