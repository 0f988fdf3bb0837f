//! Protection, shares, the queue and budgets, and the configs that are shipped.

use std::{fs, path::PathBuf};

use forepace_proto::{AskRequest, Urgency, Verdict};
use serde_json::Value;

use crate::support::{Daemon, POOL, Run, eventually, forepace, intent, one_pool};

const THROTTLED: i32 = 75;
const DENIED: i32 = 77;

fn shipped(name: &str) -> String {
    let directory = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../../config");
    fs::read_to_string(directory.join(name)).unwrap()
}

/// The exit code and the answer.
fn ask(daemon: &Daemon, flags: &str) -> (i32, Value) {
    let finished = daemon.cli(&format!("ask {flags} --json"));
    (
        finished.code,
        serde_json::from_str(&finished.stdout).unwrap(),
    )
}

fn from(identity: &str, cost: f64, urgency: Urgency) -> AskRequest {
    AskRequest {
        identity: identity.into(),
        ..intent(POOL, cost, urgency)
    }
}

#[tokio::test]
async fn what_urgent_work_is_forecast_to_need_is_held_back() {
    let daemon = Daemon::start(&one_pool(1000, "1h"));
    let batch = AskRequest {
        dry_run: true,
        ..from("batch", 600.0, Urgency::Background)
    };
    assert_eq!(daemon.ask(batch.clone()).await.verdict(), Verdict::Approve);
    for _ in 0..15 {
        daemon.ask(from("person", 10.0, Urgency::High)).await;
    }
    // The forecast may lag the last few calls by a second.
    let refusal = eventually("the hold", async || {
        Some(daemon.ask(batch.clone()).await).filter(|answer| answer.verdict() != Verdict::Approve)
    })
    .await;
    assert_eq!(
        (refusal.verdict(), refusal.rule.as_str()),
        (Verdict::Throttle, "protect")
    );
    assert!(
        refusal.reason.contains("held for more urgent work"),
        "{}",
        refusal.reason
    );
    assert_eq!(
        daemon
            .ask(from("person", 300.0, Urgency::High))
            .await
            .verdict(),
        Verdict::Approve
    );
}

#[tokio::test]
async fn a_job_that_fits_runs_at_full_speed_and_leaves_room_for_a_newcomer() {
    let daemon = Daemon::start(&one_pool(1000, "7d"));
    let verdict = async |identity, cost| {
        daemon
            .ask(from(identity, cost, Urgency::Normal))
            .await
            .verdict()
    };
    for _ in 0..90 {
        assert_eq!(verdict("noisy", 10.0).await, Verdict::Approve);
    }
    for _ in 0..50 {
        assert_eq!(verdict("noisy", 10.0).await, Verdict::Throttle);
    }
    assert_eq!(verdict("quiet", 50.0).await, Verdict::Approve);
    let explained = daemon.cli(&format!("ask {POOL} --identity noisy --dry-run --explain"));
    assert!(
        explained.stdout.contains("newcomers"),
        "{}",
        explained.stdout
    );
}

#[tokio::test]
async fn the_queue_serves_by_urgency_and_forgets_a_caller_that_left() {
    let daemon =
        Daemon::start(&(one_pool(1, "30m") + "[policy]\nbuiltin = false\nlease_ttl = '1h'"));
    let first = daemon.ask(from("first", 1.0, Urgency::Normal)).await;
    let join = |urgency| {
        daemon
            .command()
            .args(["ask", POOL, "-q", "-w", "1h", "-u", urgency])
            .start()
    };
    let waiters = async |count| {
        eventually("the queue's length", async || {
            (daemon.pool(POOL).await.waiters == count).then_some(())
        })
        .await
    };

    let gone = join("critical");
    waiters(1).await;
    drop(gone);
    waiters(0).await;
    let mut normal = join("normal");
    waiters(1).await;
    let mut high = join("high");
    waiters(2).await;

    daemon.cli(&format!("cancel {}", first.lease_id)).success();
    let lease = high.wait().success();
    assert_eq!(daemon.pool(POOL).await.waiters, 1);
    daemon.cli(&format!("cancel {lease}")).success();
    normal.wait().success();
}

#[test]
fn init_writes_the_shipped_config_and_spares_an_existing_file() {
    let daemon = Daemon::start(&shipped("forepace.toml"));
    assert_eq!(daemon.cli("init").success(), shipped("forepace.toml"));
    assert!(
        daemon
            .cli("init forepace.toml")
            .failure(2)
            .contains("--force")
    );
    fs::write(daemon.path("other.toml"), "x".repeat(10_000)).unwrap();
    daemon.cli("init other.toml --force").success();
    assert_eq!(
        fs::read_to_string(daemon.path("other.toml")).unwrap(),
        shipped("forepace.toml")
    );
    daemon.cli("ask acme/requests").success();
}

#[test]
fn every_setting_that_init_comments_out_is_sound() {
    let uncomment = |line: &str| {
        line.strip_prefix('#')
            .filter(|rest| !rest.starts_with(' '))
            .unwrap_or(line)
            .to_owned()
            + "\n"
    };
    let config: String = shipped("forepace.toml").lines().map(uncomment).collect();
    assert!(config.contains("\nname = \"protect\"\n"));
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("all.toml"), config).unwrap();
    forepace()
        .current_dir(&directory)
        .args(["check", "all.toml"])
        .run()
        .success();
}

#[test]
fn the_spending_example_has_budgets_in_money_and_suggests_a_fallback() {
    let daemon = Daemon::start(
        &shipped("llm-spend.toml")
            .replace("\"1m\"", "\"7d\"")
            .replace("money = 500", "money = 4"),
    );
    assert_eq!(ask(&daemon, "acme/small/tokens=10").0, DENIED);
    assert_eq!(
        ask(&daemon, "acme/large/tokens=350000 -s team:a/job:1").0,
        0
    );
    let (code, answer) = ask(&daemon, "acme/large/tokens=10 -s team:b");
    assert_eq!(
        (code, &answer["fallbacks"][0]),
        (DENIED, &"acme/small/tokens".into())
    );
    let (code, answer) = ask(&daemon, "acme/small/tokens=600000 -s team:a/job:2");
    assert!(
        code == THROTTLED && answer["reason"].to_string().contains("money budget"),
        "{answer}"
    );
    assert_eq!(ask(&daemon, "acme/small/tokens=600000 -s team:b").0, 0);
}

#[test]
fn the_shared_account_example_caps_crawlers_keeps_a_reserve_and_shadows_a_rule() {
    let daemon = Daemon::start(&shipped("shared-account.toml"));
    let (code, answer) = ask(&daemon, "acme/requests=100 -i crawler-1 --label attempt=9");
    assert_eq!(
        (code, &answer["shadow"]["rule"]),
        (0, &"no-endless-retries".into())
    );
    assert!(
        daemon
            .cli("events --json")
            .success()
            .contains("no-endless-retries")
    );
    assert_eq!(ask(&daemon, "acme/requests -i crawler-1").0, THROTTLED);

    let (code, answer) = ask(&daemon, "acme/requests=750 --dry-run --explain");
    let explanations = answer["explanations"].as_array().unwrap();
    let matched: Vec<_> = explanations
        .iter()
        .filter(|each| each["matched"] == true)
        .collect();
    assert_eq!((code, &matched[0]["rule"]), (THROTTLED, &"protect".into()));
    assert_eq!(matched[0]["values"]["pool.held"], "200");
    assert_eq!(ask(&daemon, "acme/requests=900 -u high --dry-run").0, 0);
    assert_eq!(ask(&daemon, "acme/requests=900 -u high").0, 0);
}

/// On the simulator's clock, which starts at 09:00 on a Friday in Berlin.
#[test]
fn the_office_hours_example_slows_background_work_by_day_and_stops_ci_at_risk() {
    let directory = tempfile::tempdir().unwrap();
    let used = |config: String, agent: &str| {
        let scenario = format!(
            "windows = 1\nprovider = {{ limit = 1000, window = '10m' }}\nagents = [{{ {agent}, workers = 1, cost = 20 }}]"
        );
        fs::write(directory.path().join("policy.toml"), config).unwrap();
        fs::write(directory.path().join("load.toml"), scenario).unwrap();
        let line = ["simulate", "load.toml", "--config", "policy.toml", "--json"];
        let report = forepace().current_dir(&directory).args(line).run().json();
        report["strategies"]["forepace"]["used"].as_f64().unwrap()
    };
    let (config, batch) = (
        shipped("office-hours.toml"),
        "name = 'batch', urgency = 'background'",
    );
    assert!((0.1..=0.12).contains(&used(config.clone(), batch)));
    assert!(used(config.replace("Europe/Berlin", "America/Denver"), batch) >= 0.95);
    assert!(used(config, "name = 'ci-web'") < 0.5);
}

#[test]
fn a_rule_that_fails_throttles_and_is_logged() {
    let rule =
        "[[rules]]\nname = 'tiers'\nwhen = 'intent.labels.tier == \"free\"'\naction = 'deny'";
    let daemon = Daemon::start(&(one_pool(10, "1h") + rule));
    assert_eq!(ask(&daemon, POOL).0, THROTTLED);
    daemon.process.wait_for("a rule failed");
    assert_eq!(ask(&daemon, "acme/requests --label tier=gold").0, 0);
}
