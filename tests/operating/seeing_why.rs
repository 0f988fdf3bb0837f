//! `queue`, `why`, and what `status` and `events` tell an operator.

use serde_json::Value;

use super::{THROTTLED, assert_has, hold};
use crate::support::{Daemon, Run, forepace, one_pool, wait_until};

#[tokio::test]
async fn queue_why_and_events_tell_of_a_wait() {
    let mut daemon = Daemon::start(&one_pool(10, "30m"));
    daemon
        .cli("ask acme/requests=9 -i crawler -u critical")
        .success();
    daemon
        .cli("report acme/requests --provider acme -i job")
        .success();
    let mut job = hold(&daemon, "acme/requests -i job -u high");
    daemon
        .cli("ask acme/requests -i batch -u background")
        .failure(THROTTLED);
    daemon.cli("ask acme/requests=11 -i job").failure(77);

    let queue = daemon.cli("queue acme").success();
    let rows: Vec<_> = queue.lines().collect();
    assert_has(
        rows[1],
        &["job", "high", "the limit of acme/requests", " min", "held"],
    );
    assert_has(rows[2], &["batch", "background", "throttled"]);
    let listed: Value = daemon
        .get("/v1/queue?identity=job")
        .await
        .json()
        .await
        .unwrap();
    assert_eq!(
        listed["waiters"][0]["obstacle"]["cause"],
        "WAIT_CAUSE_LIMIT"
    );
    assert_has(
        &daemon.cli("status").success(),
        &["1 waiting", "governed at its limit, with 2 calls"],
    );

    daemon.cli("adjust acme/requests --used 0").success();
    job.wait().success();
    daemon.restart();
    let why = daemon.cli("why --identity job --since 1h").success();
    assert_has(
        &why,
        &[
            "job made 1 call to acme/requests (2 requests).",
            "Denied: 1 call",
            "for the limit of acme/requests (1 call)",
            "also spending then: crawler 82%",
            "an urgency above high, or a budget for crawler, or a higher limit on acme/requests (now 10 per",
        ],
    );
    assert!(why.lines().count() <= 6, "{why}");
    let explained: Value = daemon
        .get("/v1/why?identity=job")
        .await
        .json()
        .await
        .unwrap();
    assert_eq!(explained["waits"][0]["calls"], 1);
    assert_has(&daemon.cli("why -i crawler").success(), &["No call waited"]);
    assert_has(
        &daemon.cli("events").success(),
        &[
            "job acme/requests=1, expected to wait",
            "approve job acme/requests=1, after waiting",
            "throttle batch acme/requests=1, to ask again in",
            "for the limit of acme/requests, and was approved",
        ],
    );
}

#[test]
fn like_calls_share_a_row_and_learning_a_limit_is_no_refusal() {
    let daemon = Daemon::start("");
    wait_until("a throttle", || {
        (daemon.cli("ask github/core -i new").code == THROTTLED).then_some(())
    });
    let why = daemon.cli("why -i new").success();
    assert_has(
        &why,
        &["the first replies that tell the limit of github/core"],
    );

    daemon.cli("pause -i batch --for 1h").success();
    for id in 0..3 {
        daemon
            .cli(&format!("ask github/core={id} -i batch"))
            .failure(THROTTLED);
    }
    assert_has(&daemon.cli("queue -i batch").success(), &["3 throttled"]);
    assert_has(
        &daemon.cli("why -i batch").success(),
        &["(3 calls, 3 still in the queue)"],
    );
}

#[test]
fn events_are_chosen_by_time() {
    let daemon = Daemon::start(&one_pool(100, "1h"));
    for identity in ["a", "b", "c", "d"] {
        daemon
            .cli(&format!("ask acme/requests -i {identity}"))
            .success();
    }
    let decisions = |flags: &str| -> Vec<Value> {
        let lines = daemon
            .cli(&format!("events --json -t intent_decided {flags}"))
            .success();
        lines
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    };
    let all = decisions("");
    let [second, third] = [1, 2].map(|index| all[index]["time"].as_str().unwrap());
    for (flags, expected) in [
        (format!("--since {second}"), &all[1..]),
        (format!("--until {second}"), &all[..2]),
        (format!("--since {second} --until {third}"), &all[1..3]),
        (format!("--until {third} --last 1"), &all[2..3]),
        ("--since 1h".into(), &all[..]),
        ("--until 1h".into(), &[]),
        ("--since 2200-01-01".into(), &[]),
    ] {
        assert_eq!(decisions(&flags), expected, "{flags}");
    }
    daemon.cli("events --since 1h --until 2h").failure(2);
}

#[test]
fn status_filters_and_speaks_of_a_bucket_as_one() {
    let bucket = "[pools.'llm/m/tokens']\nlimit = 100000\nwindow = '1h'\nkind = 'bucket'\n";
    let daemon = Daemon::start(&(one_pool(100, "1h") + bucket));
    for identity in ["a", "b", "c"] {
        daemon
            .cli(&format!("ask llm/m/tokens=1000.5 -i {identity}"))
            .success();
    }
    for pattern in ["llm", "llm/m", "*/tokens", "token"] {
        let shown = daemon.cli(&format!("status {pattern}")).success();
        assert!(
            shown.starts_with("llm/m/tokens") && !shown.contains("acme"),
            "{shown}"
        );
    }
    daemon.cli("status nothing").failure(2);

    let line = |shown: &str, label: &str| {
        shown
            .lines()
            .find_map(|line| Some(line.trim().strip_prefix(label)?.to_owned()))
    };
    let (shown, shares) = wait_until("shares", || {
        let shown = daemon.cli("status llm --top 2").success();
        let shares = line(&shown, "spenders").filter(|shares| shares.contains("(others)"))?;
        Some((shown, shares))
    });
    let shares = shares
        .split([' ', '%'])
        .filter_map(|word| word.parse::<u32>().ok());
    assert_eq!(shares.sum::<u32>(), 100, "{shown}");
    assert!(
        !shown.contains("reset") && !line(&shown, "now").unwrap().contains('.'),
        "{shown}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn status_shows_a_failing_poll() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let api = axum::Router::new().fallback(async || axum::http::StatusCode::UNAUTHORIZED);
    tokio::spawn(async { axum::serve(listener, api).await });
    let config = format!("[providers.github]\ntoken_env = 'TOKEN'\nbase_url = '{url}'");
    let daemon = Daemon::setup(&config).env("TOKEN", "expired").start();
    wait_until("the failure", || {
        let shown = daemon.cli("status").success();
        shown.contains("github cannot be polled: ").then_some(())
    });
}

#[test]
fn statusline_needs_only_an_agents_or_a_readers_token() {
    let [agent, stranger, reader] = [
        "a --provider claude",
        "s --provider github",
        "r --role reader",
    ]
    .map(|flags| {
        forepace()
            .args(["token", "--json"])
            .args(flags.split(' '))
            .run()
            .json()
    });
    let entries = [&agent, &stranger, &reader].map(|made| made["config"].as_str().unwrap());
    let daemon = Daemon::start(&entries.concat());
    let show = |made: &Value, input: &str| {
        let mut command = daemon.command();
        command.env("FOREPACE_TOKEN", made["token"].as_str().unwrap());
        command
            .args(["statusline", "--timeout", "60s"])
            .run_with_input(input)
            .success()
    };
    let session = crate::statusline::session("a", 80.0);
    wait_until("a forecast", || {
        show(&agent, &session).contains("full in").then_some(())
    });
    assert_has(&show(&reader, &session), &["5h 80%", "full in"]);
    assert_has(
        &show(&stranger, "{}"),
        &["no plan usage yet", "may not use \"claude\""],
    );
}
