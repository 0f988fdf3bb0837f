//! What an agent's token allows.

use forepace_proto::Urgency;

use crate::{
    Rejection, RejectionKind,
    names::{ANONYMOUS, check_identity, check_scope, scope_prefixes},
    rejection::valid,
};

/// The bounds that an agent's token sets.
#[derive(Clone, Debug, PartialEq)]
pub struct Grant {
    pub identity: String,
    pub max_urgency: Urgency,
    /// Any provider when absent.
    pub providers: Option<Vec<String>>,
    /// These and the scopes under them. Any scope when absent.
    pub scopes: Option<Vec<String>>,
}

impl Grant {
    /// The identity that a call acts as.
    pub(crate) fn identity(grant: Option<&Self>, given: String) -> Result<String, Rejection> {
        valid("identity", check_identity(&given))?;
        match grant {
            Some(grant) if given.is_empty() => Ok(grant.identity.clone()),
            Some(grant) if given != grant.identity => {
                let problem = format!("this token acts as {:?} only", grant.identity);
                Err(RejectionKind::Forbidden.at("identity", problem))
            }
            None if given.is_empty() => Ok(ANONYMOUS.into()),
            _ => Ok(given),
        }
    }

    /// The scope that a call counts toward. Leaving it out must not be a way around a budget.
    pub(crate) fn scope(grant: Option<&Self>, given: String) -> Result<String, Rejection> {
        valid("scope", check_scope(&given))?;
        let Some(allowed) = grant.and_then(|grant| grant.scopes.as_ref()) else {
            return Ok(given);
        };
        if given.is_empty() {
            return Ok(allowed.first().cloned().unwrap_or_default());
        }
        if !scope_prefixes(&given).any(|prefix| allowed.iter().any(|scope| scope == prefix)) {
            let problem = format!("this token works only within {}", allowed.join(", "));
            return Err(RejectionKind::Forbidden.at("scope", problem));
        }
        Ok(given)
    }

    pub(crate) fn allow_provider(grant: Option<&Self>, provider: &str) -> Result<(), Rejection> {
        let allowed = grant.and_then(|grant| grant.providers.as_ref());
        if allowed.is_some_and(|names| !names.iter().any(|name| name == provider)) {
            let problem = format!("this token may not use {provider:?}");
            return Err(RejectionKind::Forbidden.at("provider", problem));
        }
        Ok(())
    }
}
