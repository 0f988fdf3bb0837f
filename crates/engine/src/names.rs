//! Pool ids, identities and scopes: their shapes, patterns over them, and help with typos.

use std::collections::BTreeMap;

use forepace_providers::Dimension;

use crate::limits::{MAX_NAME_BYTES, MAX_SCOPE_DEPTH};

/// Most names are short enough to be held without an allocation.
pub(crate) type Name = compact_str::CompactString;

/// The identity of usage that the provider shows and nobody reported.
pub const OUTSIDE: &str = "outside";
/// The identity of all that the other sidecars of a fleet spend.
pub const PEERS: &str = "(peers)";
/// The identity of an intent that gives none.
pub const ANONYMOUS: &str = "anonymous";
/// Stands for the identities or scopes that there is no room to track.
pub const OTHERS: &str = "(others)";
/// The holder of a budget that names no identity and no scope.
pub const EVERYBODY: &str = "(everybody)";

/// The provider's part of a pool id.
pub fn provider_of(pool_id: &str) -> &str {
    // For a name this short, a loop beats setting up `split_once`'s search.
    let end = pool_id.bytes().position(|byte| byte == b'/');
    end.and_then(|end| pool_id.get(..end)).unwrap_or(pool_id)
}

/// `provider/model`, of a pool id such as `openai/gpt-4o/tokens`.
pub(crate) fn model_of(pool_id: &str) -> Option<&str> {
    let (model, _) = pool_id.rsplit_once('/')?;
    model.contains('/').then_some(model)
}

/// The same, if the pool counts tokens. Others, such as `openai/files/requests`, may be no model's.
pub(crate) fn model_with_tokens(pool_id: &str) -> Option<&str> {
    let counts_tokens = !matches!(Dimension::of(pool_id), Dimension::Calls | Dimension::Points);
    model_of(pool_id).filter(|_| counts_tokens)
}

/// `a`, `a/b` and `a/b/c` for the scope `a/b/c`; nothing for the empty scope.
pub fn scope_prefixes(scope: &str) -> impl Iterator<Item = &str> {
    let ends = scope.match_indices('/').map(|(index, _)| index);
    ends.chain((!scope.is_empty()).then_some(scope.len()))
        .map(|end| &scope[..end])
}

/// Whether a pool id or a scope is `parent` or lies under it. Everything lies under the empty name.
pub fn is_within(name: &str, parent: &str) -> bool {
    let rest = name.strip_prefix(parent);
    parent.is_empty() || rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

pub(crate) fn check_text(text: &str) -> Result<(), String> {
    if text.len() > MAX_NAME_BYTES {
        return Err(format!("is longer than {MAX_NAME_BYTES} bytes"));
    }
    if text.chars().any(char::is_control) {
        return Err("has a control character".into());
    }
    Ok(())
}

pub fn check_identity(identity: &str) -> Result<(), String> {
    if [OUTSIDE, OTHERS, PEERS].contains(&identity) {
        return Err(format!("{identity:?} is reserved"));
    }
    check_text(identity)
}

pub fn check_scope(scope: &str) -> Result<(), String> {
    check_text(scope)?;
    if !scope.is_empty() && scope.split('/').any(str::is_empty) {
        return Err("has an empty part; write it like \"org:acme/repo:web\"".into());
    }
    if scope_prefixes(scope).count() > MAX_SCOPE_DEPTH {
        return Err(format!("has more than {MAX_SCOPE_DEPTH} parts"));
    }
    Ok(())
}

pub(crate) fn check_pool_id(id: &str) -> Result<(), String> {
    check_text(id)?;
    let shaped = id.contains('/') && !id.split('/').any(str::is_empty);
    if !shaped || id.contains(|c: char| c.is_whitespace() || c == '*') {
        return Err("is not a pool id; write it as provider/name, like \"github/core\"".into());
    }
    Ok(())
}

/// Whether `text` fits `pattern`, in which `*` stands for any run of characters.
pub fn fits(pattern: &str, text: &str) -> bool {
    let Some((head, pattern)) = pattern.split_once('*') else {
        return pattern == text;
    };
    let (middle, tail) = pattern.rsplit_once('*').unwrap_or(("", pattern));
    let inner = text.strip_prefix(head).and_then(|t| t.strip_suffix(tail));
    middle
        .split('*')
        .fold(inner, |rest, part| Some(rest?.split_once(part)?.1))
        .is_some()
}

/// The value of the key that is `text`, or else of the longest pattern that it fits.
pub(crate) fn best_fit<'a, T>(patterns: &'a BTreeMap<String, T>, text: &str) -> Option<&'a T> {
    patterns.get(text).or_else(|| {
        let fitting = patterns.iter().filter(|(pattern, _)| fits(pattern, text));
        Some(fitting.max_by_key(|(pattern, _)| pattern.len())?.1)
    })
}

/// `; did you mean "…"?` for the nearest of `known`, or nothing when none is near.
pub fn suggestion<'a>(wrong: &str, known: impl Iterator<Item = &'a str>) -> String {
    forepace_policy::nearest(wrong, known)
        .map_or_else(String::new, |name| format!("; did you mean {name:?}?"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scope_counts_toward_every_prefix() {
        let prefixes: Vec<_> = scope_prefixes("org:acme/repo:web").collect();
        assert_eq!(prefixes, ["org:acme", "org:acme/repo:web"]);
        assert_eq!(scope_prefixes("").count(), 0);
    }

    #[test]
    fn a_star_stands_for_any_run() {
        assert!(fits("*", ""));
        assert!(fits("openai/*/tokens", "openai/meta/llama/tokens"));
        assert!(fits("a*b*c", "a-b-c"));
        assert!(!fits("a*b*c", "a-c"));
        assert!(!fits("ab*b", "ab"));
        assert!(!fits("ci", "ci-1"));
    }
}
