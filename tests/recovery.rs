//! Damaged data directories, and `forepace recover`.
//! `DAMAGES=1000 cargo test --test e2e random_damage -- --nocapture` is the long run.

use std::{collections::BTreeMap, env, fs, path::Path, process::Command};

use forepace_proto::{Event, PolicyUpdated, Urgency, event::Kind};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::{
    durability::{files, refusal},
    support::{Daemon, POOL, Run, intent, one_pool},
};

const RECOVER: &str = "recover --data-dir data";

/// It has spent 300 of 1,000, with snapshots after the first and second hundred.
async fn used_daemon() -> Daemon {
    let mut daemon = Daemon::start(&one_pool(1000, "30d"));
    for run in 0..3 {
        if run > 0 {
            daemon.stop().success();
            daemon.restart();
        }
        for _ in 0..10 {
            daemon.ask(intent(POOL, 10.0, Urgency::Critical)).await;
        }
    }
    daemon
}

async fn remaining(daemon: &Daemon) -> f64 {
    daemon.pool(POOL).await.remaining.unwrap()
}

fn flip(path: &Path, place: usize) {
    let mut bytes = fs::read(path).unwrap();
    bytes[place] ^= 1;
    fs::write(path, bytes).unwrap();
}

#[tokio::test]
async fn a_flipped_bit_is_refused_with_the_remedy_and_recovered_with_no_loss() {
    let mut daemon = used_daemon().await;
    assert!(daemon.cli(RECOVER).failure(1).contains("in use"));
    daemon.stop().success();
    assert!(daemon.cli(RECOVER).success().contains("is sound"));

    // In each copy of the last frame, since only sled knows which of them is live.
    let journal = Vec::from_iter(files(&daemon.path("data/journal")).into_values().flatten());
    let database = fs::read(daemon.path("data/events/db")).unwrap();
    for (place, bytes) in database.windows(40).enumerate() {
        if journal.ends_with(bytes) {
            flip(&daemon.path("data/events/db"), place);
        }
    }
    let damaged = fs::read(daemon.path("data/events/db")).unwrap();
    for error in [
        refusal(&daemon),
        daemon.cli("export --data-dir data").failure(1),
    ] {
        assert!(
            error.contains("run `forepace recover --data-dir "),
            "{error}"
        );
        assert!(!error.contains("panic"), "{error}");
    }
    let report = daemon.cli(RECOVER).success();
    assert!(report.contains("Lost:    nothing"), "{report}");
    assert!(fs::read(daemon.path("data/damaged-1/events/db")).unwrap() == damaged);
    daemon.restart();
    assert_eq!(remaining(&daemon).await, 700.0);
}

#[tokio::test]
async fn after_a_crash_an_unreadable_database_is_rebuilt_unasked() {
    let mut daemon = used_daemon().await;
    daemon.kill();
    fs::write(daemon.path("data/events/db"), "").unwrap();
    daemon.restart();
    daemon.process.wait_for("rebuilt the log");
    assert_eq!(remaining(&daemon).await, 700.0);
}

#[tokio::test]
async fn events_that_no_file_has_are_named_and_those_after_them_still_count() {
    let mut daemon = used_daemon().await;
    daemon.stop().success();
    fs::write(daemon.path("data/events/db"), "").unwrap();
    let (newest, _) = files(&daemon.path("data/snapshots")).pop_last().unwrap();
    fs::write(newest, "").unwrap();
    let (path, bytes) = files(&daemon.path("data/journal")).pop_first().unwrap();
    flip(&path, bytes.len() * 4 / 5);

    let report = daemon.cli(RECOVER).success();
    assert!(
        report.contains("Lost:    events ") && report.contains(", before 20"),
        "{report}"
    );
    assert!(report.contains("may be given out again"), "{report}");
    daemon.restart();
    assert!((700.0..=710.0).contains(&remaining(&daemon).await));
}

#[tokio::test]
async fn a_stored_config_that_cannot_be_read_is_not_passed_over() {
    let mut daemon = used_daemon().await;
    daemon.stop().success();
    let log = forepace_log::Log::lock(&daemon.path("data")).unwrap();
    let mut appender = log.open().unwrap();
    let sequence = log.extent().last + 1;
    let event = Event {
        sequence,
        kind: Some(Kind::PolicyUpdated(PolicyUpdated {
            settings_json: "{\"pools\": 3}".into(),
        })),
        ..log.read(sequence - 2).unwrap().remove(0)
    };
    appender.append(&[event]).unwrap();
    drop((appender, log));

    let named = format!("the config in event {sequence}");
    assert!(refusal(&daemon).contains(&named));
    assert!(
        daemon
            .cli(RECOVER)
            .success()
            .contains(&format!("Lost:    {named}"))
    );
    daemon.restart();
    assert_eq!(remaining(&daemon).await, 700.0);
}

/// A limit of 0 on the size of files makes every write fail, except to a pipe.
#[tokio::test]
async fn a_full_disk_does_not_prevent_an_export() {
    let mut daemon = used_daemon().await;
    daemon.kill();
    let script = "trap '' XFSZ; (ulimit -f 0; exec \"$0\" export --data-dir data) | cat";
    let mut shell = Command::new("sh");
    shell.args(["-c", script, env!("CARGO_BIN_EXE_forepace")]);
    let export = shell.current_dir(daemon.path("")).run().success();
    assert!(export == daemon.cli("export --data-dir data").success());
}

fn damage(bytes: &mut Vec<u8>, random: &mut StdRng) {
    // Most of sled's file is padding, where damage would prove nothing.
    let used = Vec::from_iter(
        (0..bytes.len()).filter(|place| bytes[*place] != bytes[place.saturating_sub(1)]),
    );
    let place = used
        .get(random.random_range(0..used.len().max(1)))
        .copied()
        .unwrap_or(0);
    let end = bytes.len().min(place + random.random_range(1..5000));
    match random.random_range(0..5) {
        0 => bytes.truncate(place),
        1 => bytes[place..end].fill(0),
        2 => bytes[place..end].fill_with(|| random.random()),
        _ => bytes[place] ^= 1 << random.random_range(0..8),
    }
}

#[tokio::test]
async fn random_damage_ends_in_the_right_count_or_in_a_loss_that_is_told() {
    let rounds: usize = env::var("DAMAGES").map_or(12, |count| count.parse().unwrap());
    let mut random = StdRng::seed_from_u64(1);
    let mut daemon = used_daemon().await;
    daemon.kill();
    let crashed = files(&daemon.path("data"));
    daemon.restart();
    daemon.stop().success();
    let stopped = files(&daemon.path("data"));

    let mut outcomes = BTreeMap::<_, usize>::new();
    for round in 0..rounds {
        let mut files = [&stopped, &crashed][round % 2].clone();
        let mut paths = Vec::from_iter(
            files
                .keys()
                .filter(|path| !files[*path].is_empty())
                .cloned(),
        );
        paths.extend(vec![daemon.path("data/events/db"); 4]);
        let victim = paths.swap_remove(random.random_range(0..paths.len()));
        match random.random_range(0..8) {
            0 => drop(files.remove(&victim)),
            _ => damage(files.get_mut(&victim).unwrap(), &mut random),
        }
        fs::remove_dir_all(daemon.path("data")).unwrap();
        for (path, bytes) in files {
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, bytes).unwrap();
        }

        let context = format!("round {round}, {}", victim.display());
        let (outcome, said) = match daemon.try_restart() {
            Ok(()) => ("started", daemon.process.stderr()),
            Err(refusal) => {
                assert!(
                    refusal.contains("`forepace recover"),
                    "{context}: {refusal}"
                );
                assert!(!refusal.contains("panic"), "{context}: {refusal}");
                if refusal.contains("delete its FORMAT file") {
                    fs::remove_file(daemon.path("data/FORMAT")).unwrap();
                }
                let report = daemon.cli(RECOVER).success();
                daemon.restart();
                ("recovered", report)
            }
        };
        let exact = remaining(&daemon).await == 700.0;
        // Only what a crash left in the journal alone has no second copy.
        let only_copy = round % 2 == 1 && victim.starts_with(daemon.path("data/journal"));
        let told = only_copy && said.contains("not counted");
        assert!(
            (exact || told) && !said.contains("panic"),
            "{context}: {said}"
        );
        *outcomes
            .entry((outcome, if exact { "exact" } else { "loss told" }))
            .or_default() += 1;
        daemon.kill();
    }
    println!("{outcomes:?}");
}
