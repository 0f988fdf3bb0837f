//! What the commands that talk to a daemon share.

use std::{path::PathBuf, process::ExitCode, time::Duration};

use forepace_client::{Builder, Client, DEFAULT_ENDPOINT};

use crate::flags;

/// Short, because someone is waiting at a prompt.
const RETRY_FOR: Duration = Duration::from_secs(1);

/// There is no flag for the token, because other users can read a process's arguments.
#[derive(clap::Args)]
#[command(next_help_heading = "Connection (a token is read from FOREPACE_TOKEN)", about = None, long_about = None)]
pub struct Connect {
    /// http://HOST:PORT, https://HOST:PORT or unix:PATH [env: FOREPACE_ENDPOINT] [default: http://127.0.0.1:7411]
    #[arg(long, value_name = "URL")]
    endpoint: Option<String>,
    /// The authorities to trust for https, as PEM [env: FOREPACE_CA_FILE]
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// How long to keep trying to reach the daemon [default: 1s; 5s for run, proxy and mcp; 0s for statusline]
    #[arg(long, value_name = "DURATION", value_parser = flags::duration)]
    retry_for: Option<Duration>,
}

impl Connect {
    /// The environment's settings with the flags over them, and the library's own patience.
    pub fn builder(&self) -> anyhow::Result<Builder> {
        let mut builder = Builder::from_env()?;
        if let Some(endpoint) = &self.endpoint {
            builder = builder.endpoint(endpoint);
        }
        if let Some(path) = &self.ca_file {
            builder = builder.ca_file(path);
        }
        if let Some(duration) = self.retry_for {
            builder = builder.retry_for(duration);
        }
        Ok(builder)
    }

    /// As [`Self::builder`], for a command that should fail soon when there is no daemon.
    pub fn prompt_builder(&self) -> anyhow::Result<Builder> {
        self.builder_retrying_for(RETRY_FOR)
    }

    /// As [`Self::builder`], with a command's own default for `--retry-for`.
    pub fn builder_retrying_for(&self, default: Duration) -> anyhow::Result<Builder> {
        Ok(self.builder()?.retry_for(self.retry_for.unwrap_or(default)))
    }

    pub fn is_default_endpoint(&self) -> bool {
        let named = (self.endpoint.clone()).or_else(|| flags::variable("FOREPACE_ENDPOINT"));
        named.is_none_or(|endpoint| endpoint.trim_end_matches('/') == DEFAULT_ENDPOINT)
    }

    pub fn client(&self) -> anyhow::Result<Client> {
        Ok(self.prompt_builder()?.build()?)
    }
}

/// Runs a command on one thread, which starts faster than a pool of them.
pub fn block_on(
    command: impl Future<Output = anyhow::Result<ExitCode>>,
) -> anyhow::Result<ExitCode> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let result = runtime.block_on(command);
    // A read of standard input or a name lookup cannot be interrupted, so it is not waited for.
    runtime.shutdown_background();
    result
}
