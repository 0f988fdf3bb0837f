//! `[fleet]`: the Redis that sidecars share a quota through.

use std::{env, fmt, fs, path::PathBuf};

use anyhow::{Context, anyhow, ensure};
use forepace_engine::{Span, fleet::Membership};
use forepace_fleet::{Authority, Target};
use forepace_proto::Duration;
use serde::Deserialize;

/// A change takes a restart.
#[derive(Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct FleetSettings {
    pub url: String,
    /// More nodes of a cluster, in case the first is down at start.
    pub other_urls: Vec<String>,
    /// The variable that holds Redis's password.
    pub password_env: Option<String>,
    /// The certificates to trust for a `rediss://` URL, in place of the system's.
    pub ca_file: Option<PathBuf>,
    /// The URL is one node of a Redis Cluster.
    pub cluster: bool,
    /// Begins every key. Fleets with different prefixes can share a Redis.
    pub prefix: String,
    pub sync_interval: Duration,
    /// The part of each limit that this sidecar may spend while Redis is out of reach.
    pub fallback_share: f64,
}

impl Default for FleetSettings {
    fn default() -> Self {
        Self {
            url: String::new(),
            other_urls: Vec::new(),
            password_env: None,
            ca_file: None,
            cluster: false,
            prefix: "forepace".into(),
            sync_interval: Span::SECOND.into(),
            fallback_share: 0.0,
        }
    }
}

/// The URL may hold a password.
impl fmt::Debug for FleetSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FleetSettings").finish_non_exhaustive()
    }
}

impl FleetSettings {
    pub(super) fn check(&self) -> anyhow::Result<()> {
        let target = Target::new(self.url.clone());
        Authority::new(&target, &self.prefix)
            .map_err(|_| anyhow!("fleet.url: write it like \"redis://127.0.0.1:6379\""))?;
        if !self.other_urls.is_empty() {
            ensure!(self.cluster, "fleet.other_urls: is for cluster = true");
            Authority::new(&self.target(), &self.prefix).map_err(|_| {
                anyhow!("fleet.other_urls: write each like fleet.url, with only its host or port changed")
            })?;
        }
        ensure!(
            self.ca_file.is_none() || self.url.starts_with("rediss://"),
            "fleet.ca_file: is for a rediss:// URL"
        );
        let plain = |c: char| c.is_ascii_alphanumeric() || "-_.:".contains(c);
        ensure!(
            (1..=64).contains(&self.prefix.len()) && self.prefix.chars().all(plain),
            "fleet.prefix: must be 1 to 64 letters, digits and - _ . :"
        );
        ensure!(
            (Span::millis(50)..=Span::seconds(2)).contains(&self.sync_interval.into()),
            "fleet.sync_interval: must be from 50ms to 2s"
        );
        ensure!(
            (0.0..=1.0).contains(&self.fallback_share),
            "fleet.fallback_share: must be from 0 to 1"
        );
        Ok(())
    }

    pub(crate) fn membership(&self) -> Membership {
        Membership {
            id: format!("{:016x}", rand::random::<u64>()),
            interval: self.sync_interval.into(),
            fallback_share: self.fallback_share,
        }
    }

    fn target(&self) -> Target {
        Target {
            other_urls: self.other_urls.clone(),
            cluster: self.cluster,
            ..Target::new(self.url.clone())
        }
    }

    /// Reads the password and the certificates. It does not connect yet.
    pub(crate) fn authority(&self) -> anyhow::Result<Authority> {
        let password = self.password_env.as_ref().map(|name| {
            env::var(name)
                .map_err(|_| anyhow!("fleet.password_env: the variable that it names is not set"))
        });
        let authorities = self.ca_file.as_ref().map(|path| {
            fs::read(path).with_context(|| format!("fleet.ca_file: cannot read {}", path.display()))
        });
        let target = Target {
            password: password.transpose()?,
            authorities: authorities.transpose()?,
            ..self.target()
        };
        Authority::new(&target, &self.prefix).context("fleet")
    }
}
