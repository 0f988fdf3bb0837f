//! `forepace simulate`.

use std::{fs, path::Path};

use crate::support::{Finished, Run, forepace};

const SCENARIO: &str = "
windows = 2
provider = { limit = 20, window = '10s' }
agents = [{ name = '<b>ci', workers = 1 }]
expect = [{ figure = 'forepace.used', at_least = 0.9 }]
";

fn simulate(directory: &Path, line: &str) -> Finished {
    forepace()
        .current_dir(directory)
        .arg("simulate")
        .args(line.split_whitespace())
        .run()
}

#[test]
fn a_scenario_gives_a_table_and_a_picture() {
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("mine.toml"), SCENARIO).unwrap();
    let table = simulate(directory.path(), "mine.toml --svg out.svg").success();
    let svg = fs::read_to_string(directory.path().join("out.svg")).unwrap();
    for strategy in [
        "forepace",
        "first come",
        "token bucket",
        "fixed 20% reserve",
        "linear reserve",
    ] {
        assert!(
            table.contains(strategy) && svg.contains(strategy),
            "{table}"
        );
    }
    assert!(svg.contains("&lt;b&gt;ci"));
}

#[test]
fn an_operators_config_governs_and_an_unmet_expectation_fails_the_command() {
    let directory = tempfile::tempdir().unwrap();
    let config = "[[rules]]\nname = 'half'\nwhen = 'pool.id == \"github/core\" && pool.utilization >= 0.5'\naction = 'deny'";
    fs::write(directory.path().join("mine.toml"), SCENARIO).unwrap();
    fs::write(directory.path().join("policy.toml"), config).unwrap();
    let finished = simulate(
        directory.path(),
        "mine.toml --config policy.toml --pool github/core --json",
    );
    assert_eq!(finished.code, 1, "{finished:?}");
    let report: serde_json::Value = serde_json::from_str(&finished.stdout).unwrap();
    assert_eq!(report["strategies"]["forepace"]["used"], 0.5);
    assert_eq!(report["expectations"][0]["met"], false);
}

#[test]
fn a_trace_is_replayed_against_a_percentile_of_its_own_windows() {
    let directory = tempfile::tempdir().unwrap();
    let rows: String = (1..=40)
        .map(|bin| format!("{},web,50\n", bin * 5))
        .collect();
    fs::write(
        directory.path().join("calls.csv"),
        format!("seconds,identity,cost\n{rows}"),
    )
    .unwrap();
    let printed = simulate(directory.path(), "replay --print").success();
    let shorter = printed.replace("warmup_windows = 20", "windows = 4");
    fs::write(directory.path().join("mine.toml"), shorter).unwrap();

    let finished = simulate(
        directory.path(),
        "mine.toml --trace calls.csv --bin 5s --window 10s --seed 3 --json",
    );
    let report: serde_json::Value = serde_json::from_str(&finished.stdout).unwrap();
    assert_eq!(
        (&report["limit"], &report["window_seconds"]),
        (&100.0.into(), &10.0.into())
    );
    assert_eq!(report["strategies"]["urgent_alone"]["urgent"]["calls"], 8);
}

#[test]
fn mixed_scores_the_delay_of_jobs_and_replay_runs_on_any_kind_of_window() {
    let directory = tempfile::tempdir().unwrap();
    let rows: String = (0..=60).map(|n| format!("{},50\n", n * 5 + 1)).collect();
    fs::write(directory.path().join("calls.csv"), rows).unwrap();
    let run = |line: &str| {
        let line = format!("{line} --trace calls.csv --window 1m --warmup 1 --json");
        simulate(directory.path(), &line).json()
    };

    let mixed = run("mixed --headroom 2");
    assert_eq!(mixed["limit"], 1200.0);
    let delay = |strategy: &str| mixed["strategies"][strategy]["job_delay"].as_f64().unwrap();
    assert!(delay("forepace") > 0.0 && delay("clairvoyant") < delay("steep_reserve"));

    let replay = run("replay --kind Rolling --strategy urgent_alone,first-come");
    assert_eq!(replay["kind"], "rolling");
    assert_eq!(replay["strategies"].as_object().unwrap().len(), 2);
}

#[test]
fn the_built_in_scenarios_are_listed_and_mistakes_are_named() {
    let directory = tempfile::tempdir().unwrap();
    let run = |line| simulate(directory.path(), line);
    assert!(run("").success().contains("noisy-neighbour"));
    assert_eq!(run("--json").json()["scenarios"][0]["name"], "stampede");
    assert!(run("stampeed").failure(2).contains("stampede"));
    assert!(run("replay").failure(2).contains("--trace"));
    assert!(
        run("stampede --trace x.csv")
            .failure(2)
            .contains("exactly one agent")
    );
}
