//! The same daemon as `forepace serve`, in this process so that it cannot outlive the demo.

use std::fs;

use forepace_server::{ConfigSource, Flags, Stopped};
use tempfile::TempDir;

use super::{POOL, api::Limit};

const ANY_PORT: &str = "127.0.0.1:0";

pub struct Daemon {
    running: forepace_server::Daemon,
    stopped: Stopped,
    directory: TempDir,
}

impl Daemon {
    /// Its config declares the pool and nothing else, so the built-in policy decides.
    pub async fn start(limit: Limit) -> anyhow::Result<Self> {
        let directory = TempDir::with_prefix("forepace-demo-")?;
        let file = directory.path().join("forepace.toml");
        let (calls, millis) = (limit.calls, limit.window.as_millis());
        fs::write(
            &file,
            format!(
                "[providers.demo]\nkind = 'generic'\n[pools.'{POOL}']\nlimit = {calls}\nwindow = '{millis}ms'\n"
            ),
        )?;
        let source = ConfigSource {
            file: Some(file),
            ignore_variables: true,
            flags: Flags {
                data_dir: Some(directory.path().join("data")),
                grpc: Some(ANY_PORT.to_owned()),
                http: Some(ANY_PORT.to_owned()),
            },
        };
        let (running, stopped) = forepace_server::Daemon::start(source).await?;
        if !running.ready().await {
            stopped.await?;
            anyhow::bail!("the daemon stopped as it was starting");
        }
        Ok(Self {
            running,
            stopped,
            directory,
        })
    }

    pub fn endpoint(&self) -> String {
        format!("http://{}", self.running.grpc)
    }

    pub fn page(&self) -> String {
        format!("http://{}/", self.running.http)
    }

    pub async fn stop(self) -> anyhow::Result<()> {
        self.running.stop();
        self.stopped.await?;
        Ok(self.directory.close()?)
    }
}
