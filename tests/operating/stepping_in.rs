//! `pause`, `resume` and `adjust`.

use serde_json::{Value, json};

use super::{THROTTLED, assert_has, day_long_refusal, hold, out_of_money};
use crate::support::{Daemon, POOL, Run, forepace, one_pool, pool_and_slot};

#[test]
fn a_pause_holds_just_its_calls_through_a_crash_until_it_is_resumed() {
    let mut daemon = Daemon::start(&(pool_and_slot() + "[pools.'b/x']\nlimit = 99\nwindow = '1h'"));
    for (pause, held, free) in [
        ("acme", POOL, "b/x"),
        (POOL, "acme/requests b/x", "acme/slots"),
        ("-i crawler", "b/x -i crawler", "b/x -i crawler2"),
        ("-s org:a", "b/x -s org:a/repo:b", "b/x -s org:ab"),
        ("b -i ci", "b/x -i ci", "acme/requests -i ci"),
    ] {
        let mut command = daemon.command();
        command
            .env("USER", "dana")
            .args(["pause", "--reason", "a runaway"]);
        command.args(pause.split(' ')).run().success();
        daemon.restart();
        let words = "is paused by dana until it is resumed: a runaway";
        assert_has(&daemon.cli("status").success(), &[words]);
        let answer = daemon.cli(&format!("ask {held} -u critical --dry-run"));
        assert_eq!(answer.code, THROTTLED, "{pause}");
        assert_has(&answer.stdout, &[words]);
        daemon.cli(&format!("ask {free}")).success();

        let mut waiter = hold(&daemon, held);
        assert_has(
            &daemon.cli("queue").success(),
            &["an operator's pause", "when resumed"],
        );
        assert_has(
            &daemon.cli(&format!("resume {pause}")).success(),
            &["lifted the pause of"],
        );
        waiter.wait().success();
    }
    let log = daemon.cli("events --type operator_intervened").success();
    assert_has(
        &log,
        &["dana paused identity ci on b until it is resumed (reason: a runaway)"],
    );
    assert_eq!(log.lines().count(), 10);
}

#[test]
fn a_pause_for_a_while_ends_by_itself() {
    let daemon = Daemon::start(&one_pool(10, "1h"));
    assert_eq!(
        daemon.cli("pause acme --for 300ms").success(),
        "paused acme for 300 ms\n"
    );
    daemon.cli("ask acme/requests --max-wait 30s").success();
    assert!(!daemon.cli("status").success().contains("paused"));
}

#[test]
fn resuming_a_provider_leaves_a_paused_identity_paused_and_says_so() {
    let daemon = Daemon::start(&one_pool(10, "1h"));
    for pause in ["pause acme/requests", "pause acme -i crawler"] {
        daemon.cli(pause).success();
    }
    let said = daemon.cli("resume acme").success();
    assert_has(
        &said,
        &[
            "lifted the pause of acme/requests",
            "still in force: the pause of identity crawler",
        ],
    );
    daemon
        .cli("ask acme/requests -i crawler")
        .failure(THROTTLED);
    daemon.cli("ask acme/requests").success();
}

#[tokio::test]
async fn resume_lifts_what_a_refusal_caused() {
    for (reports, pool, target) in [
        (vec![day_long_refusal()], "github/core", "github/core"),
        (vec![day_long_refusal()], "github/core", "github"),
        (vec![out_of_money(); 2], "openai/m/requests", "openai"),
    ] {
        let mut daemon = Daemon::start("");
        for report in &reports {
            assert_eq!(daemon.post("/v1/report", report).await.status(), 200);
        }
        assert_ne!(daemon.cli(&format!("ask {pool} --max-wait 1h")).code, 0);
        let said = daemon.cli(&format!("resume {target}")).success();
        assert!(
            said.starts_with("lifted") && !said.contains("still"),
            "{said}"
        );
        daemon.restart();
        daemon.cli(&format!("ask {pool} --max-wait 10s")).success();
    }
}

#[tokio::test]
async fn adjust_undoes_a_mistaken_report_in_a_pool_and_a_budget() {
    let budget = |holder: &str, window: &str| {
        format!("[[budgets]]\npool = '{POOL}'\n{holder} = '*'\nlimit = 50\nwindow = '{window}'\n")
    };
    let budgets = [
        budget("identity", "14h"),
        budget("scope", "14h"),
        budget("scope", "7d"),
    ];
    let mut daemon = Daemon::start(&(one_pool(100, "14h") + &budgets.concat()));
    daemon
        .cli("report acme/requests=5000 --provider acme -i bot -s team")
        .success();
    let ambiguous = daemon.cli("adjust -s team --used 5").failure(2);
    assert_has(&ambiguous, &["several fit", "budgets[1]", "budgets[2]"]);

    for (adjust, said) in [
        (POOL, "acme/requests from 5,000 to 5 used"),
        (
            "acme/requests -i bot",
            "the acme/requests budget of bot from",
        ),
        ("-s team --budget budgets[1]", "budget of team"),
        ("-s team --budget budgets[2]", "budget of team"),
    ] {
        daemon
            .cli("ask acme/requests -i bot -s team --dry-run")
            .failure(THROTTLED);
        assert_has(
            &daemon.cli(&format!("adjust {adjust} --used 5")).success(),
            &[said],
        );
    }
    daemon.restart();
    daemon
        .cli("ask acme/requests -i bot -s team -u background")
        .success();
    assert_eq!(daemon.pool(POOL).await.remaining, Some(94.0));
}

#[tokio::test]
async fn a_learned_pool_is_forgotten_and_learned_again() {
    let daemon = Daemon::start("");
    daemon.post("/v1/report", &day_long_refusal()).await;
    daemon.cli("adjust github/core --forget").success();
    daemon.cli("ask github/core --max-wait 10s").success();
    assert_eq!(daemon.pool("github/core").await.limit, None);
    let mut reply = day_long_refusal();
    reply["status"] = 200.into();
    reply["headers"]["x-ratelimit-limit"] = "60".into();
    reply["headers"]["x-ratelimit-remaining"] = "59".into();
    daemon.post("/v1/report", &reply).await;
    assert_eq!(daemon.pool("github/core").await.limit, Some(60.0));
}

#[tokio::test]
async fn mistakes_are_named_and_change_nothing() {
    let daemon = Daemon::start(&pool_and_slot());
    for (path, body, message) in [
        ("pause", json!({}), "name a provider"),
        ("pause", json!({"target": "acne"}), "did you mean \"acme\""),
        (
            "pause",
            json!({"target": "crawler"}),
            "write --identity crawler",
        ),
        ("pause", json!({"target": "acme/request"}), "did you mean"),
        ("pause", json!({"identity": "ci-*"}), "not a pattern"),
        (
            "pause",
            json!({"target": "acme", "duration": "-1s"}),
            "duration",
        ),
        (
            "pause",
            json!({"target": "acme", "reason": "a\u{1b}"}),
            "control character",
        ),
        ("resume", json!({"scope": "a//b"}), "empty part"),
        (
            "adjust",
            json!({"pool_id": POOL}),
            "either this or `forget`",
        ),
        (
            "adjust",
            json!({"pool_id": POOL, "used": -1}),
            "used: must be",
        ),
        ("adjust", json!({"pool_id": POOL, "used": "NaN"}), "used"),
        (
            "adjust",
            json!({"pool_id": POOL, "forget": true}),
            "only a learned pool",
        ),
        (
            "adjust",
            json!({"pool_id": "acme/slots", "used": 0}),
            "cancelling",
        ),
        ("adjust", json!({"identity": "ci", "used": 0}), "holds none"),
    ] {
        let response = daemon.post(&format!("/v1/{path}"), &body).await;
        assert_eq!(response.status(), 400, "{body}");
        let error: Value = response.json().await.unwrap();
        assert_has(error["message"].as_str().unwrap(), &[message]);
    }
    assert_eq!(
        daemon.cli("events --type operator_intervened").success(),
        ""
    );
}

#[test]
fn what_is_valid_but_probably_a_slip_gets_a_warning() {
    let daemon = Daemon::start(&one_pool(100, "1h"));
    daemon
        .cli("ask acme/requests=3 -i batch --lease-ttl 1h")
        .success();
    assert_eq!(daemon.cli("pause -i batch").stderr, "");
    for command in ["pause -i bach", "why -i bach"] {
        assert_has(&daemon.cli(command).failure(0), &["did you mean \"batch\""]);
    }
    let adjusted = daemon.cli("adjust acme/requests --used 999");
    assert_has(
        &adjusted.stdout,
        &["to 1,002 used, of which 3 is in flight"],
    );
    assert_has(&adjusted.stderr, &["above the pool's limit of 100"]);
}

#[test]
fn with_tokens_it_is_the_token_that_is_recorded() {
    let made = forepace()
        .args(["token", "oncall", "--role", "operator", "--json"])
        .run()
        .json();
    let daemon = Daemon::start(&(one_pool(1, "1h") + made["config"].as_str().unwrap()));
    let mut command = daemon.command();
    command
        .env("FOREPACE_TOKEN", made["token"].as_str().unwrap())
        .env("USER", "somebody-else");
    let answer = command.args(["pause", "acme", "--json"]).run().json();
    assert_eq!(answer["intervention"]["operator"], "oncall");
}

#[tokio::test]
async fn the_portable_platform_keeps_time_and_counts_across_a_restart() {
    let setup = Daemon::setup(&one_pool(10, "1h")).env("FOREPACE_PLATFORM", "portable");
    let mut daemon = setup.start();
    daemon.cli("pause acme --for 200ms").success();
    daemon.cli("ask acme/requests=3 --max-wait 30s").success();
    daemon.restart();
    assert_eq!(daemon.pool(POOL).await.remaining, Some(7.0));
    assert!(
        !daemon.path("data/clock").exists(),
        "only Linux can tell one boot from the next"
    );
}
