//! `forepace run`.

use std::process::Command;

use crate::support::{Daemon, POOL, Run, SLOT, Signal, eventually, pool_and_slot};

/// Runs a script that holds the slot and 10 of the pool.
fn run(daemon: &Daemon, flags: &str, script: &str) -> Command {
    let mut command = daemon.command();
    command
        .args(["run", "acme/requests=10", SLOT, "-u", "critical"])
        .args(flags.split_whitespace());
    command.args(["--", "sh", "-c", script, env!("CARGO_BIN_EXE_forepace")]);
    command
}

/// Ends by itself, should the test die first.
const IDLE: &str = "echo ready; for i in $(seq 600); do sleep 0.1; done";

async fn left(daemon: &Daemon) -> [f64; 2] {
    [daemon.pool(POOL).await, daemon.pool(SLOT).await].map(|pool| pool.remaining.unwrap())
}

#[tokio::test]
async fn the_command_keeps_its_streams_and_exit_code() {
    let daemon = Daemon::start(&pool_and_slot());
    let finished = run(&daemon, "", "cat; echo oops >&2; exit 3").run_with_input("hello");
    assert_eq!(
        (finished.code, &*finished.stdout, &*finished.stderr),
        (3, "hello", "oops\n")
    );
    assert_eq!(left(&daemon).await, [90.0, 1.0]);
}

#[tokio::test]
async fn the_command_can_report_its_real_cost() {
    let daemon = Daemon::start(&pool_and_slot());
    run(
        &daemon,
        "",
        r#""$0" report --lease "$FOREPACE_LEASE_ID" acme/requests=2"#,
    )
    .run()
    .success();
    assert_eq!(left(&daemon).await, [98.0, 1.0]);
}

#[tokio::test]
async fn a_command_that_is_not_run_costs_nothing() {
    let daemon = Daemon::start(&pool_and_slot());
    daemon.cli("run acme/requests=10 -- ./missing").failure(127);
    let error = daemon.cli("run python batch.py").failure(2);
    assert!(error.contains("put `--` before the command"), "{error}");
    daemon
        .cli("run acme/requests=10 -- ./forepace.toml")
        .failure(126);
    assert!(
        daemon
            .cli("run acme/requests=101 -- touch ran")
            .failure(77)
            .contains("denied")
    );
    daemon
        .cli("run acme/requests --endpoint unix:none --retry-for 0 -- touch ran")
        .failure(69);
    assert_eq!(left(&daemon).await, [100.0, 1.0]);
    daemon.cli("ask acme/requests=100 -u critical").success();
    daemon
        .cli("run acme/requests --max-wait 1m -- touch ran")
        .failure(75);
    assert!(!daemon.path("ran").exists());

    let mut open = run(&daemon, "--endpoint unix:none --retry-for 0", "echo ran");
    let finished = open.env("FOREPACE_FAIL_OPEN", "1").run();
    assert!(finished.stderr.contains("ungoverned"), "{finished:?}");
    assert_eq!(finished.success(), "ran\n");
}

#[tokio::test]
async fn signals_reach_the_command_and_the_lease_is_still_settled() {
    let daemon = Daemon::start(&pool_and_slot());
    let mut process = run(
        &daemon,
        "",
        &format!("trap 'echo poked' USR1; trap 'exit 9' TERM; {IDLE}"),
    )
    .start();
    process.wait_for("ready");
    process.signal(Signal::USR1);
    process.wait_for("poked");
    process.signal(Signal::TERM);
    process.wait().failure(9);

    run(&daemon, "", "kill -KILL $$").run().failure(137);
    assert_eq!(left(&daemon).await, [80.0, 1.0]);
}

#[test]
fn an_ignored_signal_stays_ignored() {
    let daemon = Daemon::start(&pool_and_slot());
    let script = r#"trap '' HUP; exec "$0" run acme/requests -- sh -c 'kill -HUP $$; echo alive'"#;
    for platform in ["native", "portable"] {
        let mut command = run(&daemon, "", script);
        let outcome = command.env("FOREPACE_PLATFORM", platform).run();
        assert_eq!(outcome.success(), "alive\n");
    }
}

#[tokio::test]
async fn a_long_command_keeps_its_slot_and_the_next_waits_for_it() {
    let daemon = Daemon::start(&pool_and_slot());
    let mut first = run(&daemon, "--lease-ttl 12s", IDLE).start();
    first.wait_for("ready");
    let mut second = run(&daemon, "", "echo second").start();
    let mut quiet = run(&daemon, "--quiet", "true").start();
    second.wait_for("forepace: waiting: ");
    eventually("a renewal", async || {
        daemon
            .cli("events --type lease_renewed")
            .success()
            .lines()
            .next()
            .map(drop)
    })
    .await;
    assert_eq!(second.stdout(), "");

    first.signal(Signal::TERM);
    first.wait().failure(143);
    assert_eq!(second.wait().success(), "second\n");
    assert_eq!(quiet.wait().failure(0), "");
    assert_eq!(left(&daemon).await, [70.0, 1.0]);
}
