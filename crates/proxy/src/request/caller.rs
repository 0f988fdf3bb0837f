//! What a request's headers say about its caller: who it is, and how long it will wait.

use std::time::Duration;

use forepace_proto::{AskRequest, Urgency};
use http::{
    HeaderMap, StatusCode,
    header::{AUTHORIZATION, USER_AGENT},
};

use crate::{headers::text, limits::MAX_HOLD, refusal::Refusal};

/// OpenAI's, Anthropic's and Google's SDKs announce their time-out in seconds, or `None`.
const TIMEOUT_HEADERS: [&str; 3] = [
    "x-stainless-read-timeout",
    "x-stainless-timeout",
    "x-server-timeout",
];
/// The default time-outs of clients that announce none, by a part of their `User-Agent`.
const KNOWN_TIMEOUTS: [(&str, Duration); 5] = [
    ("pygithub", Duration::from_secs(15)),
    ("renovate", Duration::from_secs(60)),
    ("geminicli", Duration::from_secs(60)),
    ("github cli", Duration::MAX),
    ("gl-python", Duration::MAX),
];
/// Node's `fetch` waits this long for headers, whatever time-out the SDK above it announces.
const NODE_TIMEOUT: Duration = Duration::from_secs(300);

/// How long the call may be held: three quarters of the client's time-out. The rest is left for
/// the provider's answer, since a client that gives up on a call that was sent pays for it twice.
pub fn patience(headers: &HeaderMap, terms: &AskRequest) -> Duration {
    let share = |timeout: Duration| timeout / 4 * 3;
    let announced = announced_timeout(headers).map(share);
    let patience = match terms.max_wait.map(|wait| wait.to_std()) {
        Some(wait) => announced.map_or(wait, |announced| announced.min(wait)),
        None => announced.unwrap_or_else(|| share(usual_timeout(headers))),
    };
    patience.min(MAX_HOLD)
}

fn announced_timeout(headers: &HeaderMap) -> Option<Duration> {
    let timeout = TIMEOUT_HEADERS
        .iter()
        .find_map(|name| match text(headers, *name) {
            "None" => Some(Duration::MAX),
            seconds => Duration::try_from_secs_f64(seconds.parse().ok()?).ok(),
        })?;
    match text(headers, "x-stainless-runtime") {
        "node" => Some(timeout.min(NODE_TIMEOUT)),
        _ => Some(timeout),
    }
}

fn usual_timeout(headers: &HeaderMap) -> Duration {
    let agent = text(headers, USER_AGENT).to_ascii_lowercase();
    let known = KNOWN_TIMEOUTS.iter().find(|(name, _)| agent.contains(name));
    known.map_or(NODE_TIMEOUT, |(_, timeout)| *timeout)
}

/// Lets the headers override the proxy's terms. The daemon checks them against the token's rights.
pub fn read_terms(headers: &HeaderMap, terms: &mut AskRequest) -> Result<(), Refusal> {
    let given = |name| Some(text(headers, name)).filter(|value| !value.is_empty());
    if let Some(identity) = given("x-forepace-identity") {
        terms.identity = identity.to_owned();
    }
    if let Some(scope) = given("x-forepace-scope") {
        terms.scope = scope.to_owned();
    }
    if let Some(word) = given("x-forepace-urgency") {
        let urgency = Urgency::from_str_name(&format!("URGENCY_{}", word.to_ascii_uppercase()));
        let reason = "x-forepace-urgency must be background, normal, high or critical";
        terms.set_urgency(urgency.ok_or_else(|| Refusal::new(StatusCode::BAD_REQUEST, reason))?);
    }
    Ok(())
}

/// The provider that meters the plan, if the call is made with a Claude or ChatGPT login.
pub fn plan(headers: &HeaderMap) -> Option<&'static str> {
    if text(headers, AUTHORIZATION).contains("sk-ant-oat") {
        return Some("claude");
    }
    headers
        .contains_key("chatgpt-account-id")
        .then_some("codex")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds(headers: &[(&str, &str)], max_wait: Option<u64>) -> f64 {
        let pairs = headers.iter();
        let headers = pairs.map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
        let terms = AskRequest {
            max_wait: max_wait.map(|seconds| Duration::from_secs(seconds).into()),
            ..AskRequest::default()
        };
        patience(&headers.collect(), &terms).as_secs_f64()
    }

    #[test]
    fn a_call_is_held_for_less_than_its_client_waits() {
        for (name, value, expected) in [
            ("x-stainless-read-timeout", "600", 450.0),
            ("x-stainless-read-timeout", "2.0", 1.5),
            ("x-stainless-read-timeout", "None", 3600.0),
            ("x-stainless-timeout", "NOT_GIVEN", 225.0),
            ("x-stainless-timeout", "-1", 225.0),
            ("x-server-timeout", "20", 15.0),
            ("user-agent", "PyGithub/Python", 11.25),
            ("user-agent", "Renovate/41.0.0", 45.0),
            ("user-agent", "GeminiCLI/0.20.0 (linux; x64)", 45.0),
            ("user-agent", "GitHub CLI 2.23.0", 3600.0),
            ("user-agent", "curl/8", 225.0),
        ] {
            assert_eq!(seconds(&[(name, value)], None), expected, "{name}: {value}");
        }
        let node = [
            ("x-stainless-timeout", "600"),
            ("x-stainless-runtime", "node"),
        ];
        assert_eq!(seconds(&node, None), 225.0);
    }

    #[test]
    fn max_wait_replaces_a_guess_and_only_shortens_an_announcement() {
        let announced = [("x-stainless-read-timeout", "40")];
        assert_eq!(seconds(&[("user-agent", "PyGithub")], Some(90)), 90.0);
        assert_eq!(seconds(&announced, Some(90)), 30.0);
        assert_eq!(seconds(&announced, Some(5)), 5.0);
    }
}
