//! Described calls: which pools they draw on, at each provider.

use forepace_engine::RejectionKind;
use forepace_proto::Urgency;

use super::{calls::*, *};
use crate::rig::{intent, urgent};

fn get(route: &str) -> CallDescription {
    CallDescription {
        method: "GET".into(),
        ..described("github", route, "")
    }
}

#[test]
fn models_that_share_a_limit_share_a_pool_and_keep_their_names() {
    let (alias, dated) = ("openai/gpt-4o/tokens", "openai/gpt-4o-2024-08-06/tokens");
    let mut rig = Rig::new(&format!(
        "[[budgets]]\npool = '{dated}'\nidentity = '*'\nlimit = 150\nwindow = '1h'
         [[rules]]\nname = 'r'\nwhen = 'pool.id == \"{dated}\" && intent.identity == \"b\"'
         action = 'deny'"
    ));
    rig.round_trip(alias, 100.0, tokens(6000, 5900));
    rig.round_trip(dated, 50.0, tokens(6000, 5800).cost(dated, 100.0));
    assert_eq!(rig.pool_ids(), [alias]);
    assert_near(rig.remaining(dated), 5800.0, 1.0);
    assert!(rig.wait_for(intent("a", dated, 60.0)) > 3000.0);
    assert!(rig.wait_for(ask_for(chat("gpt-4o-2024-08-06", 60.0, 10.0))) > 3000.0);
    assert_eq!(rig.wait_for(intent("a", alias, 60.0)), 0.0);
    assert_eq!(rig.ask(intent("b", dated, 1.0)).rule, "r");
    assert_eq!(rig.ask(intent("b", alias, 1.0)).verdict(), Verdict::Approve);
}

#[test]
fn the_config_says_which_other_models_share_a_limit() {
    let mut rig = Rig::new("providers.openai.shared_limits = [['o3*', 'o4-mini']]");
    let pools =
        ["o3-pro", "o4-mini", "o4"].map(|model| rig.pools_of(chat(model, 1.0, 1.0)).remove(0));
    assert_eq!(
        pools,
        [
            "openai/o3-pro/requests",
            "openai/o3-pro/requests",
            "openai/o4/requests"
        ]
    );
}

#[test]
fn endpoints_with_limits_of_their_own_have_pools_of_their_own() {
    let budget = "[[budgets]]\npool = 'openai/requests'\nidentity = '*'\nlimit = 3\nwindow = '1h'";
    let mut rig = Rig::new(budget);
    for (route, model, limit) in [
        ("/v1/audio/transcriptions", "whisper-1", 50),
        ("/v1/files", "", 100),
        ("/v1/batches", "", 200),
    ] {
        let said = status(200).header("x-ratelimit-limit-requests", limit);
        rig.make(
            described("openai", route, model),
            said.header("x-ratelimit-remaining-requests", 9),
        );
    }
    let limit = |name| rig.pool(&format!("openai/{name}/requests")).limit.unwrap();
    assert_eq!(
        ["whisper-1", "files", "batches"].map(limit),
        [50.0, 100.0, 200.0]
    );
    assert!(rig.wait_for(ask_for(described("openai", "/v1/files", ""))) > 3000.0);
}

#[test]
fn a_gateway_is_counted_in_tokens_however_it_is_configured() {
    let flat = |name| format!("[pools.'openai-b/{name}']\nlimit = 9000\nwindow = '1m'\n");
    for (config, prefix) in [
        (
            "[providers.openai-b]\nkind = 'openai'".to_owned(),
            "openai-b/m",
        ),
        ("[providers.openai-b]".to_owned(), "openai-b/m"),
        (flat("requests") + &flat("tokens"), "openai-b"),
    ] {
        let call = CallDescription {
            host: "gateway.example.com".into(),
            ..described("openai-b", CHAT, "m")
        };
        let expected = ["requests", "tokens"].map(|name| format!("{prefix}/{name}"));
        assert_eq!(Rig::new(&config).pools_of(call), expected);
    }
}

#[test]
fn with_no_provider_the_host_decides_and_then_the_api() {
    let mut rig =
        Rig::new("[providers.ghe]\nkind = 'github'\nbase_url = 'https://git.example.com'");
    for (host, api, pool) in [
        ("api.groq.com", "openai", "groq/m/requests"),
        ("git.example.com", "github", "ghe/core"),
        ("127.0.0.1", "openai", "openai/m/requests"),
    ] {
        let (host, api) = (host.into(), api.into());
        let call = CallDescription {
            host,
            api,
            ..described("", CHAT, "m")
        };
        assert_eq!(rig.pools_of(call)[0], pool);
    }
    assert!(!format!("{:?}", &rig.events[1..]).contains("completions"));
}

#[test]
fn a_bad_description_is_rejected_by_its_field() {
    let mut rig = Rig::new("");
    let (host, api) = ("example.com".into(), "smtp".into());
    for (call, expected) in [
        (chat("m", f64::NAN, 1.0), "call.prompt_tokens"),
        (chat("m", 1.0, -1.0), "call.max_output_tokens"),
        (chat("m\n", 1.0, 1.0), "call.model"),
        (described("opnai", CHAT, "m"), "did you mean \"openai\""),
        (
            CallDescription {
                host,
                ..described("", CHAT, "m")
            },
            "example.com",
        ),
        (CallDescription { api, ..get("/") }, "call.api"),
    ] {
        let error = rig.call(Call::Ask(ask_for(call))).unwrap_err();
        assert!(
            error.kind == RejectionKind::Invalid && error.message.contains(expected),
            "{error}"
        );
    }
    let Said(mut report) = status(200).usage(used(f64::INFINITY, 0.0));
    report.lease_id = rig.lease(ask_for(message("m")));
    let error = rig.call(Call::Report(report)).unwrap_err();
    assert!(error.message.contains("usage.input_tokens"), "{error}");
}

#[test]
fn a_github_route_draws_on_the_resource_that_its_reply_named() {
    for (route, resource) in [("audit-log", "audit_log"), ("novelty", "novelties")] {
        let mut rig = Rig::new("");
        rig.make(get("/user"), github(5000, 4999, 3600));
        let said = github(1750, 2, 1800).header("x-ratelimit-resource", resource);
        rig.make(get(&format!("/orgs/acme/{route}")), said);
        rig.restart(1.0);
        let ask = || {
            urgent(
                Urgency::Critical,
                ask_for(get(&format!("/orgs/other/{route}"))),
            )
        };
        let approved = (0..100).filter(|_| rig.ask(ask()).verdict() == Verdict::Approve);
        assert_eq!(approved.count(), 2);
        assert_eq!(rig.wait_for(ask_for(get("/orgs/acme/repos"))), 0.0);
        assert_eq!(rig.remaining(CORE), 4999.0);
    }
}

#[test]
fn githubs_secondary_limits_are_kept_unless_switched_off() {
    let approved = |config: &str, method: &str, settle: bool| {
        let mut rig = Rig::new(config);
        rig.make(get("/user"), github(5000, 4999, 3600));
        let call = CallDescription {
            method: method.into(),
            ..get("/repos/a/b/issues")
        };
        let asks = (0..1000).map(|_| match settle {
            true => rig.spend(ask_for(call.clone())),
            false => rig.ask(ask_for(call.clone())),
        });
        asks.take_while(|answer| answer.verdict() == Verdict::Approve)
            .count()
    };
    assert_eq!(approved("", "GET", false), 100);
    assert_eq!(approved("", "GET", true), 900);
    assert_eq!(approved("", "PATCH", true), 180);
    assert_eq!(approved("", "POST", true), 80);
    assert_eq!(
        approved("providers.github.secondary_limits = false", "POST", true),
        1000
    );
    let budget = "[[budgets]]\npool = 'github/*'\nidentity = '*'\nlimit = 11\nwindow = '1h'";
    assert_eq!(approved(budget, "POST", true), 10);
}

#[test]
fn a_codex_model_waits_only_for_its_own_limit() {
    let mut rig = Rig::new("");
    let call = |model| described("codex", "/backend-api/codex/responses", model);
    for (model, limit, percent) in [("main", "premium", 10), ("spark", "codex_spark", 100)] {
        let said = (status(200).header("x-codex-active-limit", limit))
            .header("x-codex-primary-window-minutes", 300)
            .header("x-codex-primary-used-percent", percent)
            .header("x-codex-primary-reset-at", T0 + 600);
        rig.make(call(model), said);
    }
    assert_eq!(rig.remaining("codex/five_hour"), 90.0);
    assert_eq!(rig.wait_for(ask_for(call("main"))), 0.0);
    assert!(rig.wait_for(ask_for(call("spark"))) >= 599.0);
}

fn gemini() -> CallDescription {
    described("gemini", "/v1beta/models/flash:generateContent", "")
}

fn gemini_refusal(period: &str, limit: u32) -> Said {
    status(429).error("RESOURCE_EXHAUSTED", "").details(&format!(
        r#"[{{"violations":[{{"quotaId":"GenerateRequestsPer{period}","quotaValue":"{limit}"}}]}},
            {{"retryDelay":"26.66s"}}]"#
    ))
}

#[test]
fn a_gemini_refusal_teaches_the_limit_until_it_has_not_bound_for_an_hour() {
    let mut rig = Rig::new("");
    rig.make(gemini(), gemini_refusal("Minute", 5));
    assert_near(rig.wait_for(ask_for(gemini())), 26.66, 0.001);
    let in_a_burst = |rig: &mut Rig| {
        let asks = (0..9).map(|_| rig.spend(urgent(Urgency::Critical, ask_for(gemini()))));
        asks.take_while(|answer| answer.verdict() == Verdict::Approve)
            .count()
    };
    rig.wait(60.0);
    assert_eq!(in_a_burst(&mut rig), 5);
    rig.wait(3600.0);
    assert_eq!(in_a_burst(&mut rig), 9);
}

#[test]
fn geminis_daily_quota_returns_at_midnight_in_california() {
    let mut rig = Rig::new("");
    rig.wait(7200.0);
    rig.make(gemini(), gemini_refusal("Day", 250));
    assert_near(rig.wait_for(ask_for(gemini())), 79_200.0, 1.1);
    assert_eq!(rig.outside("gemini/flash/requests_day"), 0.0);
    let other = described("gemini", "/v1beta/models/pro:generateContent", "");
    assert_eq!(rig.wait_for(ask_for(other)), 0.0);
}

fn routed(model: &str) -> CallDescription {
    described("openrouter", "/api/v1/chat/completions", model)
}

#[test]
fn openrouters_free_models_share_their_limits() {
    let mut rig = Rig::new("");
    rig.make(
        routed("a/busy:free"),
        status(429).error("", "rate-limited upstream"),
    );
    assert_eq!(rig.wait_for(ask_for(routed("b/other:free"))), 0.0);
    let headers = r#""X-RateLimit-Limit":"50","X-RateLimit-Remaining":"0""#;
    let details = format!(r#"{{"headers":{{{headers},"X-RateLimit-Reset":"1800003000000"}}}}"#);
    rig.make(routed("b/other:free"), status(429).details(&details));
    assert_near(rig.wait_for(ask_for(routed("c/third:free"))), 3001.0, 0.1);
    assert_eq!(rig.wait_for(ask_for(routed("c/paid"))), 0.0);
}

#[test]
fn one_request_that_cannot_be_afforded_is_blamed_alone() {
    let mut rig = Rig::new("");
    let said = status(402).error(
        "",
        "You requested up to 65536 tokens, but can only afford 30104",
    );
    (0..3).for_each(|_| rig.make(routed("a/paid"), said.clone()));
    assert_eq!(rig.wait_for(ask_for(routed("a/paid"))), 0.0);

    for said in [status(402), status(200), status(402), status(402)] {
        rig.make(routed("a/paid"), said);
    }
    rig.make(routed("a/b:free"), status(200));
    assert_eq!(rig.ask(ask_for(routed("b/paid"))).verdict(), Verdict::Deny);
}
