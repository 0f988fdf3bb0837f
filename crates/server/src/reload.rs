//! Reloads the config when its file or its price file changes, and on SIGHUP.
//!
//! The file is polled rather than watched. A poll follows the path as it stands, so it sees an
//! editor's rename, Kubernetes swapping a symbolic link and a write from another machine alike.

use std::{
    collections::BTreeSet,
    fs,
    os::unix::fs::MetadataExt,
    path::Path,
    sync::{
        Arc,
        mpsc::{self, RecvTimeoutError},
    },
    time::Duration,
};

use anyhow::ensure;
use forepace_engine::{BudgetSettings, Command, Settings};
use tokio::sync::watch;

use crate::{
    access::Access,
    config::{Config, ConfigSource},
    telemetry::Telemetry,
    threads,
    writer::Handle,
};

/// A change is read once two polls in a row agree, so that a write in progress can finish.
const POLL: Duration = Duration::from_millis(200);

type Stamp = Option<(u64, u64, [i64; 4])>;

/// Holds the config in force.
pub struct Reloader {
    source: ConfigSource,
    /// The state of the config file and of the price file when they were last read.
    stamps: [Stamp; 2],
    config: watch::Sender<Arc<Config>>,
}

impl Reloader {
    pub fn load(source: ConfigSource) -> anyhow::Result<Self> {
        let before = stamp(source.file.as_deref());
        let config = source.load()?;
        warn_of_idle_settings(&config);
        Ok(Self {
            stamps: [before, price_file_stamp(&config)],
            config: watch::Sender::new(Arc::new(config)),
            source,
        })
    }

    pub fn subscribe(&self) -> watch::Receiver<Arc<Config>> {
        self.config.subscribe()
    }

    /// Runs until the result is dropped. Sending on it forces a reload.
    pub fn spawn(
        mut self,
        writer: Handle,
        access: Arc<Access>,
        telemetry: Arc<Telemetry>,
    ) -> std::io::Result<mpsc::Sender<()>> {
        let (force, forced) = mpsc::channel();
        let mut previous = self.stamps;
        let run = move || {
            loop {
                let asked = match forced.recv_timeout(POLL) {
                    Ok(()) => true,
                    Err(RecvTimeoutError::Timeout) => false,
                    Err(RecvTimeoutError::Disconnected) => return,
                };
                let prices = price_file_stamp(&self.config.borrow());
                let current = [stamp(self.source.file.as_deref()), prices];
                if asked || (current == previous && current != self.stamps) {
                    self.stamps = current;
                    let outcome = self.reload(&writer, &access, asked);
                    telemetry.reloaded(outcome.is_ok());
                    match outcome {
                        Ok(()) => tracing::info!("reloaded the config"),
                        Err(error) => tracing::error!("the old config stays in force: {error:#}"),
                    }
                }
                previous = current;
            }
        };
        threads::spawn_vital("reloader", run)?;
        Ok(force)
    }

    fn reload(&self, writer: &Handle, access: &Access, asked: bool) -> anyhow::Result<()> {
        let config = self.next(asked)?;
        access.reload(&config.shell.access)?;
        let settings = config.settings.clone();
        warn_of_dropped_budgets(
            self.config.borrow().settings.settings(),
            settings.settings(),
        );
        warn_of_idle_settings(&config);
        self.config.send_replace(Arc::new(config));
        // A writer that refuses this reads the config in force when it recovers.
        let _ = writer.command(Command::Configure(settings));
        Ok(())
    }

    fn next(&self, asked: bool) -> anyhow::Result<Config> {
        let text = self.source.read()?;
        ensure!(
            asked || !text.trim().is_empty(),
            "the file is empty; send SIGHUP if that is meant"
        );
        let mut config = self.source.parse(&text)?;
        let fleet = self.config.borrow().shell.fleet.clone();
        if config.shell.fleet != fleet {
            tracing::warn!("changes to [fleet] take effect at the next start");
            config.shell.fleet = fleet;
        }
        let running = self.config.borrow().shell.server.clone();
        if config.shell.server != running {
            tracing::warn!("changes to [server] take effect at the next start");
            config.shell.server = running;
            config.shell.check()?;
        }
        Ok(config)
    }
}

/// An edit can make a budget into another, which has all of its limit to spend.
fn warn_of_dropped_budgets(old: &Settings, new: &Settings) {
    let kept: BTreeSet<_> = new.budgets.iter().map(BudgetSettings::id).collect();
    for (index, budget) in old.budgets.iter().enumerate() {
        if !kept.contains(&budget.id()) {
            tracing::warn!(
                "what was spent of the former budgets[{index}] is forgotten; \
                 a budget with a name keeps its count through any other edit"
            );
        }
    }
}

fn warn_of_idle_settings(config: &Config) {
    for warning in config.settings.warnings() {
        tracing::warn!("{warning}");
    }
}

fn price_file_stamp(config: &Config) -> Stamp {
    stamp(config.settings.settings().money.price_file.as_deref())
}

/// Only a regular file has one: a pipe can be read but once.
fn stamp(path: Option<&Path>) -> Stamp {
    let file = fs::metadata(path?).ok()?;
    let times = [
        file.mtime(),
        file.mtime_nsec(),
        file.ctime(),
        file.ctime_nsec(),
    ];
    file.is_file().then_some((file.ino(), file.len(), times))
}
