//! The config: defaults, then the file, then `FOREPACE_` variables, then flags.

mod fleet;
mod load;
mod notify;
mod size;

use std::{
    env,
    path::{Path, PathBuf},
};

use anyhow::{Context, ensure};
use forepace_engine::{CheckedSettings, Span};
use forepace_proto::Duration;
use serde::Deserialize;

pub use self::load::{ConfigSource, Flags};
pub(crate) use self::notify::{Alert, NotifySettings};
use self::{fleet::FleetSettings, size::Size};
use crate::access::{AccessSettings, Address};
use crate::limits::MAX_NOTIFY_ENTRIES;

/// A config that is known to be sound.
#[derive(Clone, Debug)]
pub struct Config {
    /// The sections that govern, which go to the engine and into the log.
    pub settings: CheckedSettings,
    pub(crate) shell: ShellSettings,
}

/// The sections that the engine never sees.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ShellSettings {
    pub server: ServerSettings,
    pub log: LogSettings,
    pub access: AccessSettings,
    pub fleet: Option<FleetSettings>,
    pub notify: Vec<NotifySettings>,
}

/// `[server]`. A change takes a restart.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ServerSettings {
    pub grpc: Address,
    pub http: Address,
    pub data_dir: Option<PathBuf>,
    /// How many calls may be waiting for the writer before more are refused.
    pub max_pending: usize,
}

/// `[log]`
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LogSettings {
    pub max_age: Duration,
    /// On disk, with snapshots and the database's overhead.
    pub max_size: Size,
    /// Each answer waits for the device, so that a power cut loses none.
    pub sync_before_answer: bool,
}

impl Default for ServerSettings {
    fn default() -> Self {
        Self {
            grpc: Address::Tcp(([127, 0, 0, 1], 7411).into()),
            http: Address::Tcp(([127, 0, 0, 1], 7412).into()),
            data_dir: None,
            max_pending: 16_384,
        }
    }
}

impl Default for LogSettings {
    fn default() -> Self {
        Self {
            max_age: Span::days(30).into(),
            max_size: Size(256 << 20),
            sync_before_answer: false,
        }
    }
}

impl Config {
    /// The configured directory, or else the user's own place for state.
    pub fn data_dir(&self) -> anyhow::Result<PathBuf> {
        let state_home = || {
            let named = env::var_os("XDG_STATE_HOME").map(PathBuf::from);
            let usual = env::home_dir().map(|home| home.join(".local/state"));
            named.into_iter().chain(usual).find(|p| p.is_absolute())
        };
        (self.shell.server.data_dir.clone())
            .or_else(|| Some(state_home()?.join("forepace")))
            .context("there is no home directory to keep data in; give --data-dir")
    }
}

impl ShellSettings {
    /// Makes the paths that the config gives relative to its own directory.
    fn resolve_paths(&mut self, base: &Path) {
        (self.notify.iter_mut()).for_each(|entry| entry.resolve_paths(base));
        let mut paths = Vec::from_iter(&mut self.server.data_dir);
        for address in [&mut self.server.grpc, &mut self.server.http] {
            if let Address::Unix(path) = address {
                paths.push(path);
            }
        }
        if let Some(tls) = &mut self.access.tls {
            paths.extend([&mut tls.cert_file, &mut tls.key_file]);
        }
        paths.extend(self.fleet.iter_mut().flat_map(|fleet| &mut fleet.ca_file));
        for path in paths {
            *path = base.join(&path);
        }
    }

    pub fn check(&self) -> anyhow::Result<()> {
        self.access.check([&self.server.grpc, &self.server.http])?;
        self.fleet.iter().try_for_each(FleetSettings::check)?;
        ensure!(
            self.notify.len() <= MAX_NOTIFY_ENTRIES,
            "notify: has more than {MAX_NOTIFY_ENTRIES} entries"
        );
        for (index, entry) in self.notify.iter().enumerate() {
            entry.check().with_context(|| format!("notify[{index}]"))?;
        }
        ensure!(
            (1..=1_000_000).contains(&self.server.max_pending),
            "server.max_pending: must be from 1 to 1000000"
        );
        ensure!(
            Span::from(self.log.max_age) >= Span::SECOND,
            "log.max_age: must be at least 1s"
        );
        ensure!(
            self.log.max_size.0 >= 64_000_000,
            "log.max_size: must be at least 64MB"
        );
        Ok(())
    }
}
