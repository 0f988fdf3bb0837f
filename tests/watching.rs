//! `status`, `events` and `usage`.

use serde_json::Value;

use crate::support::{Daemon, POOL, Run, one_pool, pool_and_slot, wait_until};

/// Three settled calls and a denial.
fn busy_daemon() -> Daemon {
    let daemon = Daemon::start(&pool_and_slot());
    for (identity, scope, cost) in [
        ("ci", "org:a/repo:web", 20),
        ("ci", "org:a/repo:api", 10),
        ("=editor", "org:b", 5),
    ] {
        let lease = daemon
            .cli(&format!(
                "ask -q {POOL}={cost} -u critical --identity={identity} -s {scope}"
            ))
            .success();
        daemon.cli(&format!("report --lease {lease}")).success();
    }
    daemon.cli("ask acme/slots=2 -i greedy").failure(77);
    daemon
}

fn json_lines(text: &str) -> Vec<Value> {
    text.lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[test]
fn status_tells_the_forecast_and_who_is_spending() {
    let daemon = busy_daemon();
    let text = wait_until("both identities' forecasts", || {
        Some(daemon.cli("status").success())
            .filter(|text| text.contains("=editor") && text.contains("ci "))
    });
    for words in [
        "35% used",
        "65 of 100 requests left",
        "resets in",
        "% risk",
        "acme/slots",
    ] {
        assert!(text.contains(words), "{words}:\n{text}");
    }
    let status = daemon.cli("status acme/requests --top 1 --json").json();
    assert_eq!(status["pools"].as_array().unwrap().len(), 1);
    assert_eq!(status["top_identities"].as_array().unwrap().len(), 1);
    assert!(daemon.cli("status acme/request").failure(2).contains(POOL));
}

#[test]
fn an_empty_daemon_says_how_to_begin() {
    let daemon = Daemon::start("");
    let text = daemon.cli("status").success();
    let (_, suggested) = text.split_once("forepace ").unwrap();
    daemon.cli(suggested).success();
}

#[test]
fn watching_and_following_outlast_a_restart() {
    let mut daemon = Daemon::start(&one_pool(100, "1h"));
    daemon.cli("ask acme/requests -i early").success();
    let start = |line: &str| {
        daemon
            .command()
            .args(line.split(' '))
            .args(["--retry-for", "100ms"])
            .start()
    };
    let status = start("status --watch --interval 50ms");
    let status_json = start("status --watch --interval 50ms --json");
    let events = start("events --follow --last 1 --type intent_decided");
    status.wait_for("99 of 100");
    status_json.wait_for("\"remaining\":99");
    events.wait_for("early");

    daemon.kill();
    status.wait_for("cannot reach");
    events.wait_for("lost the daemon");
    daemon.restart();
    daemon.cli("ask acme/requests -i late").success();
    status.wait_for("98 of 100");
    status_json.wait_for("\"remaining\":98");
    events.wait_for("late");
    assert_eq!(events.stdout().lines().count(), 2);
}

#[test]
fn events_are_filtered() {
    let daemon = busy_daemon();
    let identities = |filters: &str| -> Vec<_> {
        let events = json_lines(
            &daemon
                .cli(&format!("events --json --type INTENT_DECIDED {filters}"))
                .success(),
        );
        events
            .iter()
            .map(|event| {
                event["intent_decided"]["identity"]
                    .as_str()
                    .unwrap()
                    .to_owned()
            })
            .collect()
    };
    assert_eq!(identities(""), ["ci", "ci", "=editor", "greedy"]);
    assert_eq!(identities("--identity ci"), ["ci", "ci"]);
    assert_eq!(identities("--scope org:b"), ["=editor"]);
    assert_eq!(identities("--pool acme/slots"), ["greedy"]);
    assert_eq!(identities("--verdict throttle,deny"), ["greedy"]);
    assert_eq!(identities("--verdict approve --last 2"), ["ci", "=editor"]);
    assert_eq!(identities("--last 99").len(), 4);

    let all = json_lines(&daemon.cli("events --json").success());
    let after = json_lines(&daemon.cli("events --json --after 2").success());
    assert_eq!((&all[0]["sequence"], &after[0]), (&"1".into(), &all[2]));
    let text = daemon.cli("events").success();
    assert!(
        text.contains("approve ci (scope org:a/repo:web) acme/requests=20"),
        "{text}"
    );
    assert!(
        daemon
            .cli("events --type decided")
            .failure(2)
            .contains("intent_decided")
    );
}

#[test]
fn usage_is_totalled_by_identity_scope_and_pool() {
    let daemon = busy_daemon();
    let usage = |flags: &str| daemon.cli(&format!("usage {POOL} {flags}")).success();
    assert_eq!(
        usage("--csv"),
        "pool,identity,amount,unit\nacme/requests,ci,30,requests\nacme/requests,'=editor,5,requests\n"
    );
    assert_eq!(
        usage("--by scope --top 1 --since 2h --csv"),
        "pool,scope,amount,unit\nacme/requests,org:a,30,requests\n"
    );
    assert_eq!(
        usage("--by pool"),
        "POOL           AMOUNT  UNIT\nacme/requests      35  requests\n"
    );
    assert_eq!(
        usage("--since 2020-01-01 --until 2020-02-01T00:00Z"),
        "No usage in this period.\n"
    );
    assert_eq!(
        daemon.cli("usage --json").json()["usage"][0]["amount"],
        30.0
    );
    daemon.cli("usage --since 1h --until 2h").failure(2);
    daemon.cli("usage --since 01/02/2027").failure(2);
}

#[test]
fn a_callers_text_cannot_steer_the_terminal() {
    let daemon = Daemon::start(&one_pool(100, "1h"));
    // The daemon refuses control characters in names, so its error is where they could show.
    let error = daemon.cli("ask acme/\x1b[2J=1").failure(2);
    assert!(!error.contains('\x1b'), "{error:?}");
    let reported = daemon.cli("report acme/requests -i a\u{202e}b");
    for text in [
        reported.stderr,
        daemon.cli("events").success(),
        daemon.cli("events --json").success(),
        daemon.cli("usage").success(),
    ] {
        assert!(!text.contains('\u{202e}'), "{text:?}");
    }
}

#[tokio::test]
async fn the_last_events_are_found_in_a_trimmed_log() {
    let daemon = Daemon::start(&format!("log.max_age = '1s'\n{}", one_pool(100, "1h")));
    for _ in 0..3 {
        daemon.cli("report acme/requests").success();
    }
    let end = daemon.history().await.last().unwrap().sequence;
    // The newest events are never dropped, so something has to follow the reports.
    daemon.cli("ask acme/requests=101").failure(77);
    daemon.first_event_passes(end).await;
    // The log then stands still while it is read.
    daemon.write_config(&one_pool(100, "1h"));
    daemon.process.wait_for("reloaded the config");
    assert_eq!(
        daemon
            .cli("events --last 1 --type usage_observed")
            .success(),
        ""
    );
    daemon
        .cli("events --after 1 --last 1 --type usage_observed")
        .failure(2);
}

#[test]
fn status_shows_what_is_left_of_each_budget() {
    let budget = "[[budgets]]\npool = 'acme/requests'\nidentity = '*'\nlimit = 20\nwindow = '1h'\n";
    let daemon = Daemon::start(&format!("{}\n{budget}", one_pool(100, "1h")));
    daemon.cli("ask acme/requests=5 -i editor").success();
    daemon.cli("ask acme/requests=15 -i ci").success();
    let text = daemon.cli("status --top 1").success();
    let (_, shown) = text.split_once("acme/requests budget\n").unwrap();
    assert!(
        shown.starts_with("  ci: 5 of 20 left, full again in ") && !shown.contains("editor"),
        "{text}"
    );
    let holders = &daemon.cli("status --json").json()["budgets"][0]["holders"];
    assert_eq!(holders[1]["remaining"], 15.0);

    daemon.write_config(&one_pool(100, "1h"));
    daemon.process.wait_for("former budgets[0] is forgotten");
}
