//! The config's `[access]` section.

use std::{
    collections::{BTreeMap, HashMap},
    path::PathBuf,
    str::FromStr,
};

use anyhow::{Context, bail, ensure};
use forepace_engine::{Grant, Urgency, check_identity, check_scope};
use serde::{Deserialize, Serialize};

use super::{Address, TokenHash, origin::host_of, tls};

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AccessSettings {
    /// The names, besides `localhost`, under which HTTP callers may reach the daemon.
    pub hosts: Vec<String>,
    pub tls: Option<TlsSettings>,
    pub tokens: BTreeMap<String, TokenSettings>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TlsSettings {
    pub cert_file: PathBuf,
    pub key_file: PathBuf,
}

/// `[access.tokens.NAME]`
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TokenSettings {
    pub sha256: TokenHash,
    pub role: Role,
    /// The token's name when absent.
    pub identity: Option<String>,
    pub max_urgency: Option<Urgency>,
    /// All when absent.
    pub providers: Option<Vec<String>>,
    /// These and those under them; all when absent. The first is for calls that name none.
    pub scopes: Option<Vec<String>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", rename_all = "lowercase")]
pub enum Role {
    /// Asks and reports, within its token's bounds.
    Agent,
    /// Sees everything and changes nothing.
    Reader,
    /// Sees everything, asks and reports as anybody, and may pause, resume and adjust.
    Operator,
}

impl FromStr for Role {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().to_lowercase().as_str() {
            "agent" => Ok(Self::Agent),
            "reader" => Ok(Self::Reader),
            "operator" => Ok(Self::Operator),
            _ => Err(format!("{text:?} is not one of agent, reader, operator")),
        }
    }
}

impl TryFrom<String> for Role {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl AccessSettings {
    /// Whether the section is sound, and enough for a daemon that listens on these addresses.
    pub fn check(&self, addresses: [&Address; 2]) -> anyhow::Result<()> {
        for address in addresses {
            ensure!(
                address.is_local() || !self.tokens.is_empty(),
                "{address} is beyond loopback, so access.tokens must have a token; \
                 make one with `forepace token NAME`"
            );
        }
        self.tls.as_ref().map(tls::acceptor).transpose()?;
        for host in &self.hosts {
            ensure!(
                host_of(host).as_ref() == Some(host) && !host.contains('*'),
                "access.hosts: {host:?} is not a bare host name, like \"forepace.example.com\""
            );
        }
        let mut names = HashMap::new();
        for (name, token) in &self.tokens {
            (token.check(name)).with_context(|| format!("access.tokens.{name}"))?;
            if let Some(other) = names.insert(token.sha256, name) {
                bail!("access.tokens.{name} has the same sha256 as access.tokens.{other}");
            }
        }
        Ok(())
    }
}

impl TokenSettings {
    pub fn check(&self, name: &str) -> anyhow::Result<()> {
        let Some(grant) = self.grant(name) else {
            ensure!(
                self.identity.is_none()
                    && self.max_urgency.is_none()
                    && self.providers.is_none()
                    && self.scopes.is_none(),
                "only an agent's token has an identity, a max_urgency, providers or scopes"
            );
            return Ok(());
        };
        ensure!(!grant.identity.is_empty(), "the identity is empty");
        if let Err(fault) = check_identity(&grant.identity) {
            bail!("the identity {fault}");
        }
        ensure!(
            self.scopes != Some(Vec::new()),
            "scopes is empty; leave it out to allow any"
        );
        for scope in self.scopes.iter().flatten() {
            ensure!(
                !scope.is_empty() && !scope.contains('*') && check_scope(scope).is_ok(),
                "{scope:?} is not a scope, like \"org:acme/repo:web\""
            );
        }
        for provider in self.providers.iter().flatten() {
            ensure!(
                !provider.is_empty() && !provider.contains(['/', '*']),
                "{provider:?} is not a provider's name, like \"github\""
            );
        }
        Ok(())
    }

    pub(super) fn grant(&self, name: &str) -> Option<Grant> {
        (self.role == Role::Agent).then(|| Grant {
            identity: self.identity.as_deref().unwrap_or(name).to_owned(),
            max_urgency: self.max_urgency.unwrap_or_default().to_proto(),
            providers: self.providers.clone(),
            scopes: self.scopes.clone(),
        })
    }
}
