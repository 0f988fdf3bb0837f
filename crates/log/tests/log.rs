#![cfg(test)]

use std::{
    collections::BTreeMap,
    fs,
    ops::RangeInclusive,
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
};

use forepace_log::{Error, Log, Retention};
use forepace_proto::{Event, PolicyUpdated, Timestamp, event::Kind};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use tempfile::{TempDir, tempdir};

/// Event N happens at second N, and holds text that does not compress.
fn events(sequences: RangeInclusive<u64>, bytes: usize) -> Vec<Event> {
    let event = |sequence| {
        let mut random = Pcg64::seed_from_u64(sequence);
        Event {
            sequence,
            time: Some(second(sequence)),
            kind: Some(Kind::PolicyUpdated(PolicyUpdated {
                settings_json: (0..bytes).map(|_| random.random_range('!'..='~')).collect(),
            })),
        }
    };
    sequences.map(event).collect()
}

fn second(second: u64) -> Timestamp {
    Timestamp::from_micros(second as i64 * 1_000_000)
}

/// A closed, synced log of 100 events in groups of 10.
fn hundred_events() -> TempDir {
    let directory = tempdir().unwrap();
    let log = Log::lock(directory.path()).unwrap();
    let mut appender = log.open().unwrap();
    for group in events(1..=100, 1000).chunks(10) {
        appender.append(group).unwrap();
    }
    log.sync().unwrap();
    directory
}

fn open(path: &Path) -> Result<Log, Error> {
    let log = Log::lock(path)?;
    log.open()?;
    Ok(log)
}

fn read_all(log: &Log, mut after: u64) -> Vec<Event> {
    let mut all = Vec::new();
    loop {
        let events = log.read(after).unwrap();
        let Some(last) = events.last() else {
            return all;
        };
        after = last.sequence;
        all.extend(events);
    }
}

fn contents(path: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(path).unwrap().map(|e| e.unwrap().path());
    paths
        .flat_map(|path| match path.is_dir() {
            true => contents(&path),
            false => [(path.clone(), fs::read(path).unwrap())].into(),
        })
        .collect()
}

#[test]
fn events_survive_reopening_and_are_read_from_any_point() {
    let directory = hundred_events();
    let log = open(directory.path()).unwrap();
    for after in [0, 9, 10, 55, 99, 100] {
        assert_eq!(read_all(&log, after), events(after + 1..=100, 1000));
    }
    assert_eq!(log.read(u64::MAX).unwrap(), []);
}

#[test]
fn large_groups_never_reach_the_files_that_sled_does_not_sync() {
    let directory = tempdir().unwrap();
    let log = Log::lock(directory.path()).unwrap();
    let group = events(1..=2, 300_000);
    log.open().unwrap().append(&group).unwrap();

    let blobs = fs::read_dir(directory.path().join("events/blobs")).unwrap();
    assert_eq!(blobs.count(), 0);
    log.open().unwrap();
    assert_eq!(read_all(&log, 0), group);
}

/// A log of 100 events, whose process died with these runs in its journal, less its last bytes.
fn crashed_with(file: &str, runs: &[RangeInclusive<u64>], torn_off: usize) -> TempDir {
    let (directory, other) = (hundred_events(), tempdir().unwrap());
    let log = Log::lock(other.path()).unwrap();
    let mut appender = log.open().unwrap();
    let (mut journal, mut seen) = (Vec::new(), 0);
    for group in events(101..=130, 1000).chunks(10) {
        appender.append(group).unwrap();
        let bytes = contents(&other.path().join("journal"))
            .pop_last()
            .unwrap()
            .1;
        if runs.iter().any(|run| run.contains(&group[0].sequence)) {
            journal.extend(&bytes[seen..]);
        }
        seen = bytes.len();
    }
    journal.truncate(journal.len() - torn_off);
    fs::write(directory.path().join(file), journal).unwrap();
    directory
}

const JOURNAL: &str = "journal/00000000000000000002";

#[test]
fn whole_groups_that_sled_had_not_written_come_back_from_the_journal() {
    // The second is where release 0.1.0 kept its journal.
    for file in [JOURNAL, "events/journal"] {
        for (torn_off, last) in [(0, 130), (1, 120), (25_000, 100)] {
            let directory = crashed_with(file, &[101..=130], torn_off);
            for _ in 0..2 {
                let log = open(directory.path()).unwrap();
                assert_eq!(read_all(&log, 0), events(1..=last, 1000));
            }
        }
    }
}

#[test]
fn groups_beyond_a_gap_in_the_journal_never_come_back() {
    let directory = crashed_with(JOURNAL, &[111..=130], 0);
    let log = Log::lock(directory.path()).unwrap();
    log.open().unwrap().append(&events(101..=110, 1)).unwrap();
    log.open().unwrap();
    assert_eq!(log.extent().last, 110);
}

fn salvaged(log: &Log) -> Vec<Event> {
    let groups = log.salvage();
    groups.iter().flat_map(|g| g.events(0).unwrap()).collect()
}

#[test]
fn the_journal_alone_has_all_since_the_older_snapshot_and_no_more() {
    let directory = tempdir().unwrap();
    let log = Log::lock(directory.path()).unwrap();
    let mut appender = log.open().unwrap();
    for group in events(1..=100, 100).chunks(10) {
        appender.append(group).unwrap();
        if group[9].sequence % 30 == 0 {
            log.write_snapshot(group[9].sequence, b"").unwrap();
        }
    }
    drop(appender);
    log.open().unwrap();
    log.close().unwrap();
    fs::remove_dir_all(directory.path().join("events")).unwrap();
    assert_eq!(salvaged(&log), events(61..=100, 100));
}

#[test]
fn groups_of_any_size_are_salvaged_from_the_database_alone() {
    let directory = tempdir().unwrap();
    let log = Log::lock(directory.path()).unwrap();
    let mut appender = log.open().unwrap();
    let mut random = Pcg64::seed_from_u64(3);
    let mut all = Vec::new();
    // Enough for sled to rewrite its leaves and reuse its segments.
    for sequence in 1..=150 {
        all.extend(events(sequence..=sequence, random.random_range(0..25_000)));
        appender.append(&all[all.len() - 1..]).unwrap();
    }
    drop(appender);
    log.close().unwrap();
    fs::remove_dir_all(directory.path().join("journal")).unwrap();
    assert!(salvaged(&log) == all);
}

#[test]
fn a_rebuild_that_was_interrupted_is_finished() {
    let (directory, new) = (hundred_events(), crashed_with(JOURNAL, &[101..=130], 0));
    let path = |name| directory.path().join(name);
    fs::rename(new.path(), path("finished-log")).unwrap();
    fs::rename(path("finished-log/synced"), path("synced")).unwrap();
    fs::remove_dir_all(path("journal")).unwrap();
    assert_eq!(open(directory.path()).unwrap().extent().last, 130);
}

#[test]
fn a_gap_in_the_sequence_is_refused() {
    let directory = hundred_events();
    let log = Log::lock(directory.path()).unwrap();
    let error = log.open().unwrap().append(&events(102..=103, 1));
    assert_eq!(
        error.unwrap_err().to_string(),
        "event 102 cannot follow event 100"
    );
}

#[test]
fn retention_goes_by_age_and_size_but_never_past_the_snapshot() {
    let directory = hundred_events();
    let log = open(directory.path()).unwrap();
    let first_after = |through, older_than, keep_bytes| {
        let retention = Retention {
            through,
            older_than: second(older_than),
            keep_bytes,
        };
        log.trim(retention).unwrap();
        log.extent().first
    };
    assert_eq!(first_after(100, 0, u64::MAX), 1);
    assert_eq!(first_after(100, 25, u64::MAX), 21);
    assert_eq!(first_after(45, 1000, 0), 41);
    assert_eq!(first_after(100, 0, 35_000), 71);
    assert_eq!(first_after(100, 1000, 0), 91);
    assert!(matches!(log.read(89), Err(Error::Trimmed { first: 91 })));

    let extent = log.extent();
    log.write_snapshot(100, b"").unwrap();
    log.open().unwrap();
    assert_eq!(log.extent(), extent);
    assert_eq!(read_all(&log, 90), events(91..=100, 1000));
}

#[test]
fn two_snapshots_are_kept_and_damage_to_one_is_noticed() {
    let directory = hundred_events();
    let log = open(directory.path()).unwrap();
    for sequence in [10, 20, 30] {
        log.write_snapshot(sequence, &[sequence as u8; 500])
            .unwrap();
    }
    let newest = directory.path().join("snapshots/00000000000000000030");
    let mut bytes = fs::read(&newest).unwrap();
    *bytes.last_mut().unwrap() ^= 1;
    fs::write(newest, bytes).unwrap();

    let snapshots = log.snapshots();
    assert_eq!(snapshots.list(), [30, 20]);
    assert!(matches!(snapshots.read(30), Err(Error::Damaged(_))));
    assert_eq!(snapshots.read(20).unwrap(), [20; 500]);
}

#[test]
fn a_directory_is_private_and_has_one_user() {
    let parent = tempdir().unwrap();
    let path = parent.path().join("new/data");
    let _log = open(&path).unwrap();
    for path in [path.clone(), path.join("events")] {
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o700);
    }
    assert!(matches!(Log::lock(&path), Err(Error::Locked(_))));
}

#[test]
fn a_kill_while_sled_was_opening_does_no_harm() {
    let directory = hundred_events();
    let leftover = "events/snap.00000000FFFFFFFF.generating";
    fs::write(directory.path().join(leftover), "half").unwrap();
    assert_eq!(open(directory.path()).unwrap().extent().last, 100);
}

#[test]
fn a_kill_while_sled_was_being_created_does_no_harm() {
    let directory = tempdir().unwrap();
    drop(Log::lock(directory.path()).unwrap());
    fs::create_dir(directory.path().join("events")).unwrap();
    fs::write(directory.path().join("events/conf"), "segment_size: 52").unwrap();
    assert_eq!(open(directory.path()).unwrap().extent().last, 0);
}

#[test]
fn damage_anywhere_is_harmless_or_refused_with_nothing_overwritten() {
    let mut random = Pcg64::seed_from_u64(7);
    let mut refusals = 0;
    for round in 0..12 {
        let directory = hundred_events();
        // A second opening makes sled trust its page table, and so find damage by another path.
        if round % 2 == 0 {
            open(directory.path()).unwrap();
        }
        let file = directory.path().join("events/db");
        // sled's threads can have the file for a moment after the log is dropped.
        fs::File::open(&file).unwrap().lock().unwrap();
        let mut bytes = fs::read(&file).unwrap();
        let place = random.random_range(0..150_000);
        match round % 3 {
            0 => bytes.truncate(place),
            _ => bytes[place..place + 64].fill(0x55),
        }
        fs::write(file, bytes).unwrap();

        let before = contents(directory.path());
        match open(directory.path()) {
            Ok(log) => assert_eq!(read_all(&log, 0), events(1..=100, 1000)),
            Err(error) => {
                assert!(matches!(error, Error::Damaged(_)), "{error}");
                assert!(contents(directory.path()) == before, "round {round}");
                refusals += 1;
            }
        }
    }
    assert!(refusals >= 6, "{refusals}");
}
