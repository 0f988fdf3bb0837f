//! Seeded mutations of the files that the daemon reads. `ROUNDS=100000` tries harder.

#![cfg(test)]

use std::{env, fs, path::Path};

use forepace_engine::{Engine, Output, State};
use forepace_proto::{Event, ListPoolsRequest};
use forepace_server::{ConfigSource, decode_text};
use rand::{RngExt, SeedableRng, seq::IndexedRandom};
use rand_pcg::Pcg64;
use serde_json::{Value, json};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fixtures/format-1");

const VALUES: &[&str] = &[
    "0",
    "-1",
    "nan",
    "inf",
    "1e308",
    "9223372036854775807",
    "''",
    "'*'",
    "'é'",
    "'-1s'",
    "'9999999999999h'",
    "'99999999999999999999TiB'",
    "'month'",
    "[]",
    "{}",
    "1979-05-27",
];

fn rounds() -> u64 {
    env::var("ROUNDS").map_or(300, |count| count.parse().unwrap())
}

fn source() -> ConfigSource {
    ConfigSource {
        ignore_variables: true,
        ..ConfigSource::default()
    }
}

#[test]
fn a_mangled_config_is_refused_with_a_message_or_runs() {
    let sound = fs::read_to_string(Path::new(FIXTURE).join("forepace.toml")).unwrap()
        + "[log]\nmax_age = '1d'\nmax_size = '1GB'\n[server]\ngrpc = '[::1]:1'\nmax_pending = 9";
    let mut accepted = 0;
    for seed in 0..rounds() {
        let mut random = Pcg64::seed_from_u64(seed);
        let mut lines: Vec<Vec<u8>> = sound.lines().map(Vec::from).collect();
        let index = random.random_range(0..lines.len());
        let line = &mut lines[index];
        match line.iter().position(|byte| *byte == b'=') {
            Some(equals) if random.random_bool(0.7) => {
                line.truncate(equals + 1);
                line.extend(VALUES.choose(&mut random).unwrap().bytes());
            }
            _ => line.insert(random.random_range(0..=line.len()), random.random()),
        }
        match decode_text(&lines.join(&b'\n')).and_then(|text| source().parse(&text)) {
            Ok(config) => {
                let (state, mut output) = (State::default(), Output::default());
                Engine::new(state, config.settings, Default::default(), &mut output);
                assert_eq!(output.events[0].type_name(), "policy_updated");
                accepted += 1;
            }
            Err(error) => assert!(format!("{error:#}").len() > 10, "seed {seed}"),
        }
    }
    assert!((1..rounds() / 2).contains(&accepted), "{accepted}");
}

fn mangle(value: &mut Value, random: &mut Pcg64) {
    let numbers = [0.0, -1.0, 1e-300, 1e12, 1e300, -1e300];
    let times = ["0001-01-01T00:00:00Z", "9999-01-01T00:00:00Z"];
    let durations = ["0s", "-5s", "9000000000000s"];
    match value {
        Value::Object(fields) => fields.values_mut().for_each(|v| mangle(v, random)),
        Value::Array(items) => items.iter_mut().for_each(|v| mangle(v, random)),
        _ if random.random_bool(0.9) => {}
        Value::Number(number) if number.is_f64() => *value = json!(numbers.choose(random)),
        Value::String(text) if text.ends_with('Z') => *value = json!(times.choose(random)),
        Value::String(text) if text.parse::<forepace_proto::Duration>().is_ok() => {
            *value = json!(durations.choose(random));
        }
        _ => {}
    }
}

/// An import can bring any values at all into the log, and replay must survive them.
#[test]
fn absurd_events_are_replayed_without_a_panic() {
    let directory = tempfile::tempdir().unwrap();
    fs::create_dir(directory.path().join("events")).unwrap();
    for name in ["FORMAT", "events/conf", "events/db"] {
        let from = Path::new(FIXTURE).join("data").join(name);
        fs::copy(from, directory.path().join(name)).unwrap();
    }
    let mut export = Vec::new();
    forepace_server::export(directory.path(), &mut export).unwrap();
    let lines = serde_json::Deserializer::from_slice(&export).into_iter();
    let events: Vec<Value> = lines.skip(1).map(Result::unwrap).collect();
    assert!(events.len() > 10);
    let config = fs::read_to_string(Path::new(FIXTURE).join("forepace.toml")).unwrap();
    let settings = source().parse(&config).unwrap().settings;

    for seed in 0..rounds() / 3 {
        let mut random = Pcg64::seed_from_u64(seed);
        let mut state = State::default();
        for mut event in events.iter().cloned() {
            mangle(&mut event, &mut random);
            state.apply(&serde_json::from_value::<Event>(event).unwrap());
        }
        let now = state.time();
        let mut engine = Engine::new(state, settings.clone(), now, &mut Output::default());
        for job in engine.forecast_jobs(now) {
            job.run();
        }
        let pools = engine.list_pools(&ListPoolsRequest::default(), now).pools;
        assert!(pools.len() >= 4, "seed {seed}");
    }
}
