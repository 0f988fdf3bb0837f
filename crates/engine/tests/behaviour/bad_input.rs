//! Bad input gets an error that names the field, and changes nothing.

use std::sync::Arc;

use forepace_engine::{Call, Grant, RejectionKind, Span};
use forepace_proto::{AskRequest, CancelRequest, ReportRequest, Urgency};

use crate::rig::{Rig, intent, settings, urgent};

const POOL: &str = "acme/requests";
const CONFIG: &str = r#"pools."acme/requests" = { limit = 10, window = "10m" }"#;

#[test]
fn a_bad_ask_names_its_field() {
    type Spoil = fn(&mut AskRequest);
    let cases: [(Spoil, &str); 10] = [
        (|a| a.costs.clear(), "costs: name at least"),
        (
            |a| *a = intent("a", POOL, f64::NAN),
            r#"costs["acme/requests"]"#,
        ),
        (
            |a| *a = intent("a", POOL, -1.0),
            r#"costs["acme/requests"]"#,
        ),
        (
            |a| *a = intent("a", "acme/reqests", 1.0),
            r#"did you mean "acme/requests""#,
        ),
        (
            |a| a.identity = "outside".into(),
            "identity: \"outside\" is reserved",
        ),
        (|a| a.identity = "a".repeat(257), "identity: is longer"),
        (|a| a.scope = "a//b".into(), "scope: has an empty part"),
        (|a| a.urgency = 9, "urgency"),
        (|a| a.max_wait = Some(Span::seconds(-1).into()), "max_wait"),
        (|a| a.lease_ttl = Some(Span::ZERO.into()), "lease_ttl"),
    ];
    let mut rig = Rig::new(CONFIG);
    let logged = rig.events.len();
    for (spoil, expected) in cases {
        let mut ask = intent("a", POOL, 1.0);
        spoil(&mut ask);
        let rejection = rig.call(Call::Ask(ask)).unwrap_err();
        assert_eq!(rejection.kind, RejectionKind::Invalid);
        assert!(rejection.message.contains(expected), "{rejection}");
    }
    assert_eq!(rig.events.len(), logged);
}

#[test]
fn a_token_bounds_identity_urgency_providers_and_leases() {
    let mut rig = Rig::new(CONFIG);
    let lease_id = rig.lease(intent("other", POOL, 1.0));
    rig.grant = Some(Arc::new(Grant {
        identity: "ci".into(),
        max_urgency: Urgency::Background,
        providers: Some(vec!["acme".into()]),
        scopes: None,
    }));
    for call in [
        Call::Ask(intent("other", POOL, 1.0)),
        Call::Ask(urgent(Urgency::Normal, intent("ci", POOL, 1.0))),
        Call::Ask(intent("ci", "github/core", 1.0)),
        Call::Cancel(CancelRequest { lease_id }),
    ] {
        assert_eq!(rig.call(call).unwrap_err().kind, RejectionKind::Forbidden);
    }
    let own = rig.lease(intent("", POOL, 1.0));
    assert!(rig.cancel(&own));
}

#[test]
fn bad_settings_name_their_key() {
    let pool = |keys: &str| format!(r#"pools."a/b" = {{ {keys} }}"#);
    let budget =
        |keys: &str| format!("{CONFIG}\nbudgets = [{{ limit = 1, window = '1m', {keys} }}]");
    for (toml, expected) in [
        (pool("limit = nan, window = '1m'"), r#"pools."a/b".limit"#),
        (pool("limit = 0, window = '1m'"), r#"pools."a/b".limit"#),
        (pool("limit = 1"), r#"pools."a/b".window"#),
        (pool("window = '1m'"), "[providers.a]"),
        (
            pool("limit = 1, window = '1m', kind = 'buckit'"),
            r#"did you mean "bucket""#,
        ),
        (
            pool("limit = 1, window = 'month', kind = 'rolling'"),
            "a calendar window is fixed",
        ),
        (
            pool("limit = 1, window = 'day', time_zone = 'Mars'"),
            "time_zone",
        ),
        (
            pool("limit = 1, window = '1m', reserve.high = '120%'"),
            "reserve.high",
        ),
        (
            budget("pool = 'acme/request', identity = 'a'"),
            r#"did you mean "acme/requests""#,
        ),
        (
            budget("pool = 'acme/requests', identity = 'a', scope = 'b'"),
            "budgets[0]: needs either identity or scope",
        ),
        ("policy.hold_quantile = 2".into(), "policy.hold_quantile"),
    ] {
        let error = settings(&toml).unwrap_err();
        assert!(error.contains(expected), "{toml}: {error}");
    }
}

#[test]
fn a_header_is_read_up_to_its_limit_and_not_past_it() {
    for (length, remaining) in [(2048, 3.0), (2049, 10.0)] {
        let mut rig = Rig::new(CONFIG);
        let report = ReportRequest {
            provider: "acme".into(),
            status: 200,
            headers: [("x-ratelimit-remaining".into(), format!("{:0>length$}", 3))].into(),
            ..ReportRequest::default()
        };
        rig.call(Call::Report(report)).unwrap();
        assert_eq!(rig.remaining(POOL), remaining, "{length}");
    }
}

#[test]
fn an_unknown_pool_that_is_no_typo_gets_advice_and_no_guess() {
    let mut rig = Rig::new("[pools.'acme/requests']\nlimit = 9\nwindow = '1m'");
    for (wrong, advice) in [
        ("mistral/x/requests", "add [providers.mistral]"),
        ("stripe/requests", "[pools.\"stripe/requests\"]"),
        ("github-ci/core", "add [providers.github-ci]"),
        ("acme/tokens", "[pools.\"acme/tokens\"]"),
        ("openai", "openai/MODEL/tokens"),
        ("openai/gpt-4o", "openai/MODEL/tokens"),
        ("openai/gpt-4o/input_tokens", "openai/MODEL/tokens"),
        ("github/requests", "github/core, github/search"),
        ("claude/5h", "claude/five_hour"),
        ("gpt-4o", "PROVIDER/NAME"),
    ] {
        let error = rig.call(Call::Ask(intent("a", wrong, 1.0))).unwrap_err();
        assert!(error.message.contains(advice), "{error}");
        assert!(!error.message.contains("did you mean"), "{error}");
    }
}

#[test]
fn a_pool_that_is_yet_to_be_learned_is_suggested_too() {
    let mut rig = Rig::new("");
    for (wrong, right) in [
        ("gihub/core", "github/core"),
        ("GitHub/core", "github/core"),
        ("openai/gpt-4o/tokns", "openai/gpt-4o/tokens"),
        ("opnai/gpt-4o/tokens", "openai/gpt-4o/tokens"),
    ] {
        let message = rig
            .call(Call::Ask(intent("a", wrong, 1.0)))
            .unwrap_err()
            .message;
        assert!(
            message.contains(&format!("did you mean \"{right}")),
            "{message}"
        );
    }
}

#[test]
fn a_polled_pool_must_say_when_its_quota_returns() {
    let config = "[providers.acme.poll]\nurl = 'http://127.0.0.1:1'\n[providers.acme.poll.pools.r]\nremaining = '/left'";
    let error = settings(config).unwrap_err();
    assert!(error.contains("needs reset or window"), "{error}");
    assert!(settings(&format!("{config}\nwindow = '1d'")).is_ok());
}
