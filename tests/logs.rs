//! `backtest` and `simulate` on a user's own logs.

use std::fs;

use crate::support::{Daemon, Finished, POOL, Run, forepace, one_pool};

const CONFIG: &str = "
[pools.'acme/tokens']
limit = 1000
window = '1m'
reserve = { high = 300 }
";

/// For three minutes `web` spends 100 every 20 s. In the second, `ci-1` spends 1,000 at once.
fn log() -> String {
    let web = (0..9).map(|call| (call * 20, "web"));
    let ci = (0..10).map(|_| (65, "ci-1"));
    let rows = web.chain(ci).map(|(second, user)| {
        format!(
            "2026-01-31,08:0{}:{:02},{user},90,10\n",
            second / 60,
            second % 60
        )
    });
    format!(
        "date,time,user,input_tokens,output_tokens\n{}Total,,,1,1\n",
        rows.collect::<String>()
    )
}

fn run(line: &str, input: &str) -> Finished {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("forepace.toml"), CONFIG).unwrap();
    (forepace().current_dir(&directory).args(line.split(' '))).run_with_input(input)
}

#[test]
fn a_command_says_what_it_read_and_keeps_that_out_of_its_json() {
    let line = "backtest - --window 1m --skip 1 --model ema";
    let (text, json) = (
        run(line, &log()).success(),
        run(&format!("{line} --json"), &log()),
    );
    for fact in [
        "date + time",
        "input_tokens + output_tokens",
        "19 rows, which cost 1,900",
        "1 row: a total (first at line 21)",
        "2 min 40 s, from 2026-01-31 08:00:00 to 2026-01-31 08:02:40 UTC",
    ] {
        assert!(
            text.contains(fact) && json.stderr.contains(fact),
            "{fact}\n{text}"
        );
    }
    assert_eq!(json.json()["windows"], 2);
}

#[test]
fn a_log_is_replayed_by_identity_under_the_users_config() {
    let line = "simulate --trace - --config forepace.toml --urgency web=high,ci-*=background";
    let report = run(&format!("{line} --json"), &log()).json();
    let (with, without) = (
        &report["strategies"]["forepace"],
        &report["strategies"]["first_come"],
    );
    assert_eq!(
        (&report["limit"], &report["measured_windows"]),
        (&1000.0.into(), &3.into())
    );
    assert_eq!(with["refused"], 0);
    assert_eq!(with["identities"]["ci-1"]["urgency"], "background");
    let wait = |score: &serde_json::Value, name: &str| {
        score["identities"][name]["wait_max_seconds"]
            .as_f64()
            .unwrap()
    };
    assert!(wait(with, "web") < 1.0 && wait(with, "ci-1") > 30.0 && wait(without, "web") > 30.0);

    let text = run(line, &log()).success();
    assert!(text.contains("run out in 1 of 3 windows"), "{text}");
    let roomy = run(&format!("{line} --limit 100000"), &log()).success();
    assert!(roomy.contains("never have run out"), "{roomy}");
    let typo = run("simulate --trace - --urgency wbe=high", &log()).failure(2);
    assert!(typo.contains("it has web, ci-1"), "{typo}");
}

#[test]
fn the_daemons_own_events_and_export_are_logs() {
    let mut daemon = Daemon::start(&one_pool(1000, "1h"));
    let ask = |cost| {
        let lease = daemon
            .cli(&format!("ask -q {POOL}={cost} -i ci -u critical"))
            .success();
        lease.trim().to_owned()
    };
    let (reported, cancelled, _open) = (ask(100), ask(20), ask(3));
    daemon
        .cli(&format!("report --lease {reported} {POOL}=40"))
        .success();
    daemon.cli(&format!("cancel {cancelled}")).success();
    let events = daemon.cli("events --json").success();
    daemon.stop();
    let export = forepace()
        .args(["export", "--data-dir"])
        .arg(daemon.path("data"))
        .run();

    for log in [events, export.success()] {
        let text = run("simulate --trace - --limit 50", &log).success();
        assert!(
            text.contains("2 rows, which cost 43") && text.contains("ci (normal, 2 calls)"),
            "{text}"
        );
    }
}
