//! Who may reach the daemon and what they may do: listeners, TLS, tokens and roles.

mod denial;
pub(crate) mod origin;
mod settings;
mod socket;
mod tls;
mod token;

use std::{
    collections::HashMap,
    sync::{Arc, PoisonError, RwLock},
};

use forepace_engine::Grant;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;

pub(crate) use self::{
    denial::Denial,
    socket::{Connection, Socket},
};
pub use self::{
    settings::{AccessSettings, Role, TokenSettings},
    socket::Address,
    token::{TokenHash, new_token},
};

/// The access rules in force, which a reload replaces.
pub(crate) struct Access {
    rules: RwLock<Arc<Rules>>,
}

/// `[access]`, with its certificate loaded.
pub(crate) struct Rules {
    /// By the token's hash. With no tokens, the one holder under `None` stands for everybody.
    pub holders: HashMap<Option<TokenHash>, Arc<Holder>>,
    pub hosts: Vec<String>,
    tls: Option<TlsAcceptor>,
}

/// Whoever has one token.
pub(crate) struct Holder {
    /// Absent for the holder that stands for everybody.
    pub name: Option<String>,
    pub role: Role,
    pub grant: Option<Arc<Grant>>,
    /// Cancelled when the token goes or its rights change, which ends the holder's open streams.
    pub revoked: CancellationToken,
}

/// Marks a request whose caller may intervene, with the name of its token if it has one.
#[derive(Clone)]
pub(crate) struct Operator(pub Option<String>);

impl Rules {
    fn load(settings: &AccessSettings) -> anyhow::Result<Self> {
        let holder = |name: Option<&String>, role, grant: Option<Grant>| {
            Arc::new(Holder {
                name: name.cloned(),
                role,
                grant: grant.map(Arc::new),
                revoked: CancellationToken::new(),
            })
        };
        let mut holders: HashMap<_, _> = (settings.tokens.iter())
            .map(|(name, token)| {
                (
                    Some(token.sha256),
                    holder(Some(name), token.role, token.grant(name)),
                )
            })
            .collect();
        if holders.is_empty() {
            holders.insert(None, holder(None, Role::Operator, None));
        }
        Ok(Self {
            holders,
            hosts: settings.hosts.clone(),
            tls: settings.tls.as_ref().map(tls::acceptor).transpose()?,
        })
    }

    pub fn needs_tokens(&self) -> bool {
        !self.holders.contains_key(&None)
    }
}

impl Access {
    pub fn new(settings: &AccessSettings) -> anyhow::Result<Self> {
        let rules = RwLock::new(Arc::new(Rules::load(settings)?));
        Ok(Self { rules })
    }

    /// Changes nothing when it fails.
    pub fn reload(&self, settings: &AccessSettings) -> anyhow::Result<()> {
        let mut next = Rules::load(settings)?;
        let mut current = self.rules.write().unwrap_or_else(PoisonError::into_inner);
        for (hash, old) in &current.holders {
            match next.holders.get_mut(hash) {
                Some(new)
                    if (&new.name, new.role, &new.grant) == (&old.name, old.role, &old.grant) =>
                {
                    *new = old.clone()
                }
                _ => old.revoked.cancel(),
            }
        }
        *current = Arc::new(next);
        Ok(())
    }

    pub fn rules(&self) -> Arc<Rules> {
        (self.rules.read().unwrap_or_else(PoisonError::into_inner)).clone()
    }
}
