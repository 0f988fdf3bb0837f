//! What `run` and `proxy` share.

use forepace_proxy::{Settings, Totals};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::{
    connect::Connect,
    flags::{self, Terms},
    output::{self, amount, duration},
};

/// `identity` is used if neither a flag, a variable nor the token names one.
pub fn settings(terms: Terms, connect: &Connect, identity: &str) -> anyhow::Result<Settings> {
    let is_named = flags::variable("FOREPACE_IDENTITY").is_some();
    Ok(Settings {
        daemon: terms.apply(connect.builder()?),
        terms: terms.request()?,
        fallback_identity: if is_named { "" } else { identity }.to_owned(),
        plan_logins: false,
        notify: output::warn,
    })
}

/// Each open call takes two files, and the usual soft limit is 1,024. If it cannot be raised, further
/// connections wait to be accepted.
pub fn raise_file_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let current = maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current, maximum });
}

/// Such as "120 calls (2 refused), 48,210 tokens, waited 12 s".
pub fn summary(totals: &Totals) -> String {
    let parts = [
        (totals.revalidated, "unchanged"),
        (totals.refused, "refused"),
        (
            totals.calls.saturating_sub(totals.sent + totals.refused),
            "never sent",
        ),
        (totals.ungoverned, "ungoverned"),
    ];
    let parts: Vec<_> = (parts.into_iter().filter(|(count, _)| *count > 0))
        .map(|(count, what)| format!("{} {what}", amount(count as f64)))
        .collect();
    let mut calls = counted(totals.calls as f64, "call");
    if !parts.is_empty() {
        calls += &format!(" ({})", parts.join(", "));
    }
    let tokens = counted(totals.tokens, "token");
    let waited = duration(totals.waited.as_secs_f64());
    format!("{calls}, {tokens}, waited {waited}")
}

fn counted(count: f64, noun: &str) -> String {
    let ending = if count == 1.0 { "" } else { "s" };
    format!("{} {noun}{ending}", amount(count))
}
