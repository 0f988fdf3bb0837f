//! `ask`, `report` and `cancel`.

use serde_json::{Value, json};

use crate::support::{Daemon, POOL, Run, forepace, one_pool};

fn remaining(daemon: &Daemon) -> Value {
    daemon.cli(&format!("status {POOL} --json")).json()["pools"][0]["remaining"].clone()
}

fn last(daemon: &Daemon, kind: &str) -> Value {
    daemon
        .cli(&format!("events --type {kind} --last 1 --json"))
        .json()[kind]
        .clone()
}

fn lease(daemon: &Daemon, cost: u32) -> String {
    daemon
        .cli(&format!("ask -q {POOL}={cost} -u critical"))
        .success()
        .trim()
        .to_owned()
}

#[test]
fn each_ending_has_its_own_exit_code() {
    let daemon = Daemon::start(&one_pool(10, "1h"));
    for (line, code, words) in [
        (
            "ask acme/requests=10 --dry-run -u critical",
            0,
            "nothing was charged",
        ),
        (
            "ask acme/requests=10 -u critical",
            0,
            "acme/requests: 0 of 10 left",
        ),
        ("ask acme/requests", 75, "ask again"),
        ("ask acme/requests --max-wait 10m -q", 75, "throttle: "),
        ("ask acme/requests=11", 77, "deny: "),
        ("ask acme/request=1", 2, "acme/requests"),
        ("ask acme/requests=-1", 2, "0 or more"),
        ("ask acme/requests=nan", 2, "0 or more"),
        ("ask acme/requests acme/requests", 2, "twice"),
        ("ask acme/requests --max-wait soon", 2, "not a duration"),
        (
            "ask acme/requests --endpoint ftp://localhost",
            2,
            "must be http://",
        ),
        (
            "ask acme/requests --endpoint unix:none --retry-for 0",
            69,
            "unix:none",
        ),
        (
            "ask acme/requests --endpoint unix:none --retry-for 0 --fail-open",
            0,
            "ungoverned",
        ),
    ] {
        let finished = daemon.cli(line);
        assert_eq!(finished.code, code, "{line}: {finished:?}");
        assert!(
            (finished.stdout.clone() + &finished.stderr).contains(words),
            "{line}: {finished:?}"
        );
    }
    let error = daemon
        .cli(&format!("ask {POOL} --endpoint {}", daemon.http_address))
        .failure(2);
    assert!(error.contains("gRPC address"), "{error}");
}

#[test]
fn flags_reach_the_daemon_and_override_the_environment() {
    let daemon = Daemon::start(&one_pool(100, "1h"));
    let ask = |flags: &str| {
        let variables = [
            ("FOREPACE_IDENTITY", "ci"),
            ("FOREPACE_SCOPE", "org:a"),
            ("FOREPACE_URGENCY", "High"),
        ];
        daemon
            .command()
            .envs(variables)
            .args(["ask", POOL, "--json"])
            .args(flags.split_whitespace())
            .run()
            .json()
    };
    let caller = |event: &Value| json!([event["identity"], event["scope"], event["urgency"]]);
    assert_eq!(ask("")["verdict"], "VERDICT_APPROVE");
    assert_eq!(
        caller(&last(&daemon, "intent_decided")),
        json!(["ci", "org:a", "URGENCY_HIGH"])
    );

    let flags = "--identity me --scope org:b --urgency CRITICAL --label a=b=c --lease-ttl 90s --request-id one";
    assert_eq!(ask(flags)["lease_id"], ask(flags)["lease_id"]);
    let event = last(&daemon, "intent_decided");
    assert_eq!(caller(&event), json!(["me", "org:b", "URGENCY_CRITICAL"]));
    assert_eq!(
        (&event["labels"], &event["lease_ttl"]),
        (&json!({"a": "b=c"}), &json!("90s"))
    );
    assert_eq!(remaining(&daemon), 98.0);
}

#[test]
fn a_wrong_variable_is_named() {
    for name in ["FOREPACE_URGENCY", "FOREPACE_FAIL_OPEN"] {
        let mut command = forepace();
        command
            .env(name, "maybe")
            .args(["ask", POOL, "--endpoint", "unix:none"]);
        assert!(command.run().failure(2).contains(name));
    }
}

#[test]
fn max_wait_holds_an_ask_until_the_reset() {
    let daemon = Daemon::start(&one_pool(1, "1s"));
    for _ in 0..2 {
        let lease = daemon
            .cli("ask -q acme/requests -u critical --max-wait 30s")
            .success();
        daemon.cli(&format!("report --lease {lease}")).success();
    }
}

#[test]
fn explain_shows_each_rule_and_what_it_read() {
    let rule = "[[rules]]\nname = 'no-ci'\nwhen = 'intent.identity == \"ci\"'\naction = 'deny'";
    let daemon = Daemon::start(&(one_pool(10, "1h") + rule));
    let finished = daemon.cli("ask acme/requests -i ci --explain");
    assert_eq!(finished.code, 77);
    for words in [
        "no-ci on acme/requests: matched",
        "when intent.identity == \"ci\"",
        "  intent.identity = ",
    ] {
        assert!(finished.stdout.contains(words), "{}", finished.stdout);
    }
}

#[test]
fn a_lease_is_settled_or_cancelled_once() {
    let daemon = Daemon::start(&one_pool(100, "1h"));
    let report = format!("report --lease {} {POOL}=4", lease(&daemon, 30));
    assert_eq!(daemon.cli(&report).success(), "reported\n");
    assert_eq!(
        daemon.cli(&(report + " --json")).json(),
        json!({"applied": false})
    );
    let cancel = format!("cancel {}", lease(&daemon, 20));
    assert_eq!(daemon.cli(&cancel).success(), "cancelled\n");
    assert_eq!(
        daemon.cli(&(cancel + " --json")).json(),
        json!({"applied": false})
    );
    assert_eq!(remaining(&daemon), 96.0);
}

#[test]
fn a_call_made_without_asking_is_counted_once() {
    let daemon = Daemon::start(&one_pool(100, "1h"));
    for _ in 0..2 {
        daemon
            .cli("report acme/requests=7 -i cron -s org:a --request-id one")
            .success();
    }
    let event = last(&daemon, "usage_observed");
    assert_eq!(
        json!([event["identity"], event["scope"]]),
        json!(["cron", "org:a"])
    );
    assert_eq!(remaining(&daemon), 93.0);
}

#[test]
fn reported_headers_teach_a_limit() {
    let daemon = Daemon::start("");
    let head = b"HTTP/2 200\r\nx-ratelimit-limit-requests: 600\r\nx-ratelimit-remaining-requests: 500\r\nset-cookie: caf\xe9\r\n\r\n";
    let mut report = daemon.command();
    report.args([
        "report",
        "--provider",
        "openai",
        "--model",
        "gpt-4o",
        "--headers-file",
        "-",
    ]);
    report
        .args(["-H", "X-RateLimit-Reset-Requests: 10s"])
        .run_with_input(head)
        .success();
    let status = daemon.cli("status openai/gpt-4o/requests --json").json();
    assert_eq!(status["pools"][0]["limit"], 600.0);
}

#[test]
fn a_reported_error_is_classified() {
    for flags in [
        "--error-type insufficient_quota",
        "--error-code insufficient_quota",
    ] {
        let daemon = Daemon::start("");
        let line = format!(
            "report --provider openai --model gpt-4o --status 429 {flags} --error-message no"
        );
        daemon.cli(&line).success();
        assert_eq!(
            last(&daemon, "provider_error")["refusal"],
            "REFUSAL_OUT_OF_MONEY"
        );
    }
}

#[test]
fn tls_and_a_token_are_taken_from_the_environment() {
    let certify = || rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let (own, other) = (certify(), certify());
    let token = forepace().args(["token", "ci", "--json"]).run().json();
    let tls = "[access.tls]\ncert_file = 'cert.pem'\nkey_file = 'key.pem'";
    let daemon = Daemon::setup(&(one_pool(10, "1h") + tls + token["config"].as_str().unwrap()))
        .file("cert.pem", own.cert.pem())
        .file("key.pem", own.signing_key.serialize_pem())
        .file("other.pem", other.cert.pem())
        .start();
    let ask = |token: &str, flags: &str| {
        let mut command = daemon.command();
        command.env(
            "FOREPACE_ENDPOINT",
            format!("https://{}", daemon.grpc_address),
        );
        command
            .env("FOREPACE_CA_FILE", "cert.pem")
            .env("FOREPACE_TOKEN", token);
        command
            .args(["ask", POOL])
            .args(flags.split_whitespace())
            .run()
    };
    let token = token["token"].as_str().unwrap();
    ask(token, "").success();
    assert!(
        ask(token, "--ca-file other.pem --retry-for 0")
            .failure(69)
            .contains("certificate")
    );
    assert!(
        ask(token, "--ca-file key.pem")
            .failure(2)
            .contains("no PEM certificate")
    );
    for wrong in ["", "hunter2"] {
        let error = ask(wrong, "--fail-open").failure(1);
        assert!(
            error.contains("token") && !error.contains("hunter2"),
            "{error}"
        );
    }
}
