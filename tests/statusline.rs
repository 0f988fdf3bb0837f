//! `forepace statusline`.

use std::time::SystemTime;

use serde_json::{Value, json};

use crate::support::{Daemon, Run, forepace, wait_until};

pub fn session(id: &str, five_hour: f64) -> String {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let gauge = |percent, seconds| json!({"used_percentage": percent, "resets_at": now + seconds});
    let gauges = json!({"five_hour": gauge(five_hour, 9000), "seven_day": gauge(10.0, 90_000)});
    json!({"session_id": id, "model": {"id": "opus"}, "rate_limits": gauges}).to_string()
}

fn show(daemon: &Daemon, input: &str, flags: &[&str]) -> String {
    let mut command = daemon.command();
    command.args(["statusline", "--timeout", "60s"]).args(flags);
    command.run_with_input(input).success()
}

#[test]
fn it_reports_the_gauges_and_prints_the_projection_and_eta() {
    let (daemon, input) = (Daemon::start(""), session("a", 80.0));
    let line = wait_until("a forecast", || {
        Some(show(&daemon, &input, &[])).filter(|line| line.contains("full in"))
    });
    assert!(
        line.starts_with("5h 80% → ~1") && line.contains(" | 7d 10%"),
        "{line}"
    );
    assert_eq!(line.lines().count(), 1);

    // Before its first reply a session knows no gauges, but the daemon does.
    let figures: Value = serde_json::from_str(&show(&daemon, "{}", &["--json"])).unwrap();
    assert_eq!(figures["gauges"][0]["used_percent"], 80.0);
    let eta = figures["gauges"][0]["eta_seconds"].as_f64().unwrap();
    assert!((1000.0..5000.0).contains(&eta), "{figures}");
    assert_eq!(figures["gauges"][1]["eta_seconds"], Value::Null);
}

#[test]
fn an_idle_sessions_redraws_do_not_empty_the_gauge() {
    let (daemon, idle) = (Daemon::start(""), session("idle", 5.0));
    show(&daemon, &session("busy", 80.0), &[]);
    for _ in 0..3 {
        assert!(show(&daemon, &idle, &[]).starts_with("5h 80%"));
    }
}

#[test]
fn it_prints_something_useful_whatever_is_wrong() {
    let directory = tempfile::tempdir().unwrap();
    let nowhere = format!("unix:{}/socket", directory.path().display());
    let with_mark = format!("\u{feff}{}\r\n", session("a", 37.0));
    for (input, start, end) in [
        (
            &*with_mark,
            "5h 37%, resets in 2 h",
            "| forepace is not running\n",
        ),
        (
            r#"{"rate_limits": {"five_hour": null}}"#,
            "no plan usage yet",
            "running\n",
        ),
        (
            r#"{"rate_limits": [{"five_hour": 1}]}"#,
            "no plan usage yet",
            "running\n",
        ),
        ("{", "no plan usage yet", "standard input is not JSON\n"),
    ] {
        let mut command = forepace();
        command.args(["statusline", "--timeout", "60s", "--endpoint", &nowhere]);
        let line = command.run_with_input(input).success();
        assert!(line.starts_with(start) && line.ends_with(end), "{line}");
    }
}
