//! `forepace forecast`, `forepace backtest`, and what the daemon learns from past windows.

use forepace_proto::{ForecastComputed, ListForecastsRequest, Quality, Urgency};
use serde_json::{Value, json};

use crate::support::{Daemon, Finished, POOL, Run, eventually, forepace, intent, one_pool};

/// Inputs with the answers that numerical integration gives.
fn cases() -> impl Iterator<Item = Value> {
    let lines = include_str!("fixtures/forecast-cases.jsonl").lines();
    lines.map(|line| serde_json::from_str(line).unwrap())
}

fn worked_example() -> Value {
    cases().next().unwrap()["input"].take()
}

fn forecast(input: &Value, flags: &[&str]) -> Finished {
    forepace()
        .args(["forecast", "-"])
        .args(flags)
        .run_with_input(input.to_string())
}

fn assert_matches(found: &Value, expected: &Value, path: &str) {
    match expected {
        Value::Object(fields) => {
            for (name, value) in fields {
                assert_matches(
                    found.get(name).expect(name),
                    value,
                    &format!("{path}.{name}"),
                );
            }
        }
        Value::Array(items) => {
            assert_eq!(found.as_array().unwrap().len(), items.len(), "{path}");
            for (index, item) in items.iter().enumerate() {
                assert_matches(&found[index], item, &format!("{path}.{index}"));
            }
        }
        Value::Number(number) => {
            let expected = number.as_f64().unwrap();
            let tolerance = match path.rsplit('.').next().unwrap() {
                "lower" | "upper" => 0.01,
                "p_never" => 0.005,
                name if name.ends_with("_seconds") => 0.02 * expected + 150.0,
                _ => 1e-5 * expected + 1e-12,
            };
            let error = found.as_f64().expect(path) - expected;
            assert!(error.abs() <= tolerance, "{path}: {found}, not {expected}");
        }
        _ => assert_eq!(found, expected, "{path}"),
    }
}

#[test]
fn every_case_gets_its_exact_answer() {
    assert_eq!(cases().count(), 11);
    for case in cases() {
        let found = forecast(&case["input"], &["--paths", "200000", "--json"]).json();
        assert_matches(&found, &case["expected"], case["name"].as_str().unwrap());
    }
}

#[test]
fn a_forecast_reads_well_and_repeats() {
    let text = forecast(&worked_example(), &[]).success();
    assert!(text.contains("49% (80% interval: 30% to 7"), "{text}");
    assert!(text.contains("not before the reset"), "{text}");
    assert_eq!(forecast(&worked_example(), &[]).success(), text);
}

#[test]
fn a_short_window_is_the_nominal_one_sped_up() {
    // The last case learns from history. Its times are whole minutes, so here they are seconds.
    fn speed_up(value: &mut Value) {
        match value {
            Value::String(text) => {
                let second = text.parse::<jiff::Timestamp>().unwrap().as_second() / 60;
                *text = jiff::Timestamp::from_second(second).unwrap().to_string();
            }
            Value::Array(items) => items.iter_mut().for_each(speed_up),
            Value::Object(fields) => fields.values_mut().for_each(speed_up),
            _ => {}
        }
    }
    let mut case = cases().last().unwrap();
    speed_up(&mut case["input"]);
    case["input"]["window_hours"] = json!(5.0 / 60.0);
    let found = forecast(&case["input"], &["--json"]).json();
    assert_matches(&found["projection"], &case["expected"]["projection"], "");
}

#[test]
fn without_history_there_is_a_risk_but_no_projection() {
    let mut input = worked_example();
    input["prior"]["windows"] = json!(1);
    let found = forecast(&input, &["--json"]).json();
    assert_eq!(
        (&found["projection"], &found["quality"]),
        (&Value::Null, &json!("learning"))
    );
    let hours = found["tte"]["p50_seconds"].as_f64().unwrap() / 3600.0;
    assert!((4.0..12.0).contains(&hours), "{found}");
}

#[test]
fn a_bad_field_is_named() {
    for (pointer, value, message) in [
        (
            "/snapshots/1/utilization",
            json!(28),
            "utilization of snapshots[1]",
        ),
        ("/snapshots/2/at", json!("noon"), "snapshots[2].at"),
        ("/snapshots", json!([]), "at least one of snapshots"),
        (
            "/reset_at",
            json!("2020-01-01T00:00:00Z"),
            "reset_at must be",
        ),
        ("/window_hours", json!(0), "the window must be"),
        ("/prior/variance", json!(-1), "prior.variance"),
        ("/prior", json!({"average": 1}), "unknown field `average`"),
        ("/thresholds/0", json!(80), "thresholds[0]"),
    ] {
        let mut input = worked_example();
        *input.pointer_mut(pointer).unwrap() = value;
        let error = forecast(&input, &[]).failure(2);
        assert!(error.contains(message), "{error}");
    }
}

/// Thirty windows of a minute, with a row each second.
fn trace(header: &str, separator: char) -> String {
    let rows = (1..=1800).map(|second| {
        format!(
            "{second}{separator}{}\r\n",
            second * second % 37 + second / 100
        )
    });
    format!("{header}\r\n{}", rows.collect::<String>())
}

fn backtest(trace: &str, flags: &[&str]) -> Finished {
    forepace()
        .args(["backtest", "-", "--window", "1m"])
        .args(flags)
        .run_with_input(trace)
}

#[test]
fn a_backtest_scores_every_model_and_writes_its_files() {
    let directory = tempfile::tempdir().unwrap();
    let [csv, svg] =
        ["all.csv", "all.svg"].map(|name| directory.path().join(name).display().to_string());
    let trace = trace("seconds,cost", ',');
    let found = backtest(&trace, &["--json", "--forecasts", &csv, "--svg", &svg]).json();
    for model in ["adaptive", "gamma", "ema"] {
        let scores = &found["models"][model];
        assert_eq!(scores["forecasts"], 90);
        for name in ["pinball", "coverage80", "above_p90", "above_p99", "brier"] {
            assert!(
                (0.0..=1.0).contains(&scores[name].as_f64().unwrap()),
                "{model} {name}"
            );
        }
    }
    let csv = std::fs::read_to_string(csv).unwrap();
    assert_eq!(csv.lines().count(), 1 + 3 * 90);
    assert!(
        csv.lines()
            .nth(1)
            .unwrap()
            .starts_with("adaptive,adaptive,20,1206,")
    );
    assert_eq!(
        std::fs::read_to_string(svg)
            .unwrap()
            .matches("<polygon")
            .count(),
        3 * 4
    );

    let table = backtest(
        &trace,
        &["--model", "EMA", "--skip", "25", "--limit", "2000"],
    )
    .success();
    assert!(
        table.contains("30 windows of 1 min, the last 5 scored against a limit of 2,000"),
        "{table}"
    );
    assert!(
        table.contains("\nema") && !table.contains("gamma"),
        "{table}"
    );
}

#[test]
fn a_backtest_reads_a_spreadsheet_with_its_own_headings() {
    let flags = ["--json", "--model", "gamma"];
    let clean = backtest(&trace("seconds,cost", ','), &flags).json();
    let saved = trace("\u{feff}Verbrauch\r\n\r\nZeit;Menge", ';');
    assert!(
        backtest(&saved, &flags)
            .failure(2)
            .contains("--time-column")
    );
    let named = [
        &flags[..],
        &["--time-column", "zeit", "--cost-column", "Menge"],
    ]
    .concat();
    assert_eq!(backtest(&saved, &named).json(), clean);
}

#[test]
fn a_backtest_says_which_setting_is_wrong() {
    let trace = trace("seconds,cost", ',');
    for (flags, message) in [
        (["--step", "7s"], "whole number of steps"),
        (["--step", "0"], "whole number of steps"),
        (["--skip", "30"], "holds 30 whole windows"),
        (["--limit", "NaN"], "--limit must be"),
        (["--paths", "0"], "from 1 to"),
    ] {
        let error = backtest(&trace, &flags).failure(2);
        assert!(error.contains(message), "{error}");
    }
}

#[test]
fn a_backtest_never_overwrites_its_trace() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, trace("seconds,cost", ',')).unwrap();
    let mut command = forepace();
    command
        .args(["backtest", "--window", "1m", "--forecasts"])
        .args([file.path(); 2]);
    assert!(command.run().failure(2).contains("is the trace"));
    assert!(
        std::fs::read_to_string(&file)
            .unwrap()
            .starts_with("seconds,cost")
    );
}

/// Makes one call, and gives the pool's latest forecast.
async fn call(daemon: &Daemon) -> Option<ForecastComputed> {
    daemon.ask(intent(POOL, 1.0, Urgency::Normal)).await;
    let listed = daemon
        .grpc()
        .await
        .list_forecasts(ListForecastsRequest::default())
        .await;
    let mut forecasts = listed.unwrap().into_inner().forecasts.into_iter();
    forecasts.find(|each| each.identity_id.is_empty() && each.scope_id.is_empty())
}

#[tokio::test]
async fn the_daemon_learns_from_its_windows_and_keeps_them_through_restarts() {
    let mut daemon = Daemon::start(&one_pool(1000, "1s"));
    let is_learned = |forecast: &ForecastComputed| forecast.model == "adaptive";
    let first = eventually("eight windows", async || {
        call(&daemon).await.filter(is_learned)
    })
    .await;
    assert_eq!(first.quality(), Quality::Fresh);

    // A kill leaves only the log, and a clean stop a snapshot too.
    for clean in [false, true] {
        if clean {
            daemon.stop();
        }
        daemon.restart();
        let stored = call(&daemon).await.unwrap().as_of_ts;
        let is_new = |forecast: &ForecastComputed| {
            forecast.as_of_ts != stored && forecast.projection.is_some()
        };

        let last = eventually("a new forecast", async || {
            call(&daemon).await.filter(is_new)
        })
        .await;
        assert!(is_learned(&last), "{last:?}");
    }
}
