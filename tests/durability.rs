//! Stopping, a failing disk, and logs that must be refused or repaired.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

use forepace_proto::{AskRequest, Urgency, Verdict, WatchEventsRequest};
use tonic::Code;

use crate::support::{Daemon, POOL, Run, forepace, intent, patient};

const CONFIG: &str = r#"
[pools."acme/requests"]
limit = 1000
window = "30m"
"#;

fn spend(cost: f64) -> AskRequest {
    intent(POOL, cost, Urgency::Critical)
}

pub fn files(path: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(path).unwrap().map(|e| e.unwrap().path());
    let contents = |path: PathBuf| match path.is_dir() {
        true => files(&path),
        false => [(path.clone(), fs::read(path).unwrap())].into(),
    };
    paths.flat_map(contents).collect()
}

fn snapshots(daemon: &Daemon) -> Vec<PathBuf> {
    files(&daemon.path("data/snapshots")).into_keys().collect()
}

/// Tries a second daemon on the same directory, and gives its error.
pub fn refusal(daemon: &Daemon) -> String {
    let mut command = forepace();
    command.args(["serve", "--grpc", "127.0.0.1:0", "--http", "127.0.0.1:0"]);
    command.arg("--data-dir").arg(daemon.path("data"));
    command.run().failure(1)
}

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_answers_the_waiters_ends_the_streams_and_exits_0() {
    let mut daemon = Daemon::start(CONFIG);
    daemon.ask(spend(1000.0)).await;
    let mut client = daemon.grpc().await;
    let watch = client.watch_events(WatchEventsRequest::default()).await;
    let mut events = watch.unwrap().into_inner();
    let waiter = tokio::spawn(async move { client.ask(patient(spend(1.0))).await });
    daemon.waiters_become(POOL, 1).await;

    daemon.stop().success();
    let answer = waiter.await.unwrap().unwrap().into_inner();
    assert_eq!(answer.verdict(), Verdict::Throttle);
    let ending = loop {
        if let Err(status) = events.message().await.map(Option::unwrap) {
            break status;
        }
    };
    assert_eq!(ending.code(), Code::Unavailable);
    assert_eq!(ending.message(), "the daemon is shutting down");
    daemon.restart();
    assert_eq!(daemon.pool(POOL).await.remaining, Some(0.0));
}

/// A limit on file size makes every write fail, as a full disk does, and needs no privilege.
#[cfg(target_os = "linux")]
#[tokio::test(flavor = "multi_thread")]
async fn a_failing_disk_stops_approvals_until_it_recovers() {
    use rustix::process::{Pid, Resource, getrlimit, prlimit};
    use tonic_health::pb::{
        HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
    };

    use crate::support::eventually;

    let mut daemon = Daemon::start(CONFIG);
    let limit_files = |bytes| {
        let mut limit = getrlimit(Resource::Fsize);
        limit.current = bytes;
        let process = Pid::from_child(&daemon.process.child);
        prlimit(Some(process), Resource::Fsize, limit).unwrap();
    };
    daemon.ask(spend(900.0)).await;
    let mut client = daemon.grpc().await;
    let waiter = tokio::spawn(async move { client.ask(patient(spend(500.0))).await });
    daemon.waiters_become(POOL, 1).await;

    limit_files(Some(1));
    let refused = daemon.grpc().await.ask(spend(1.0)).await.unwrap_err();
    for status in [refused, waiter.await.unwrap().unwrap_err()] {
        assert_eq!(status.code(), Code::Unavailable);
        assert!(status.message().contains("File too large (os"), "{status}");
    }
    assert_eq!(daemon.get("/healthz").await.status(), 200);
    let ready = daemon.get("/readyz").await;
    assert_eq!(ready.status(), 503);
    assert!(ready.text().await.unwrap().contains("cannot be written"));
    let mut health = HealthClient::new(daemon.channel().await);
    let unhealthy = async || {
        let health = health.check(HealthCheckRequest::default()).await.unwrap();
        (health.get_ref().status() == ServingStatus::NotServing).then_some(())
    };
    eventually("health to drop", unhealthy).await;

    limit_files(getrlimit(Resource::Fsize).current);
    let ready = async || (daemon.get("/readyz").await.status() == 200).then_some(());
    eventually("recovery", ready).await;
    assert_eq!(daemon.ask(spend(10.0)).await.verdict(), Verdict::Approve);
    daemon.restart();
    assert_eq!(daemon.pool(POOL).await.remaining, Some(90.0));
}

#[tokio::test]
async fn a_second_daemon_is_refused_and_the_first_goes_on() {
    let daemon = Daemon::start(CONFIG);
    assert!(refusal(&daemon).contains("in use by another forepace"));
    assert_eq!(daemon.ask(spend(1.0)).await.verdict(), Verdict::Approve);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_newer_or_damaged_log_is_refused_and_left_as_it_was() {
    let mut daemon = Daemon::start(CONFIG);
    daemon.ask_all(vec![spend(1.0); 100]).await;
    daemon.stop().success();

    let database = fs::read(daemon.path("data/events/db")).unwrap();
    let mut overwritten = database.clone();
    overwritten[600..700].fill(0x55);
    for (file, contents, message) in [
        (
            "FORMAT",
            &b"forepace log format 2\n"[..],
            "a newer forepace",
        ),
        ("FORMAT", b"\0\0\0", "the log is damaged"),
        ("events/db", &overwritten, "the log is damaged"),
        ("events/db", &database[..1000], "the log is damaged"),
        ("events/db", b"", "the log is damaged"),
    ] {
        let path = daemon.path("data").join(file);
        let sound = fs::read(&path).unwrap();
        fs::write(&path, contents).unwrap();
        let before = files(&daemon.path("data"));
        let error = refusal(&daemon);
        assert!(error.contains(message), "{file}: {error}");
        assert!(files(&daemon.path("data")) == before, "{file}: {error}");
        fs::write(path, sound).unwrap();
    }
    daemon.restart();
    assert_eq!(daemon.pool(POOL).await.remaining, Some(900.0));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_damaged_snapshot_gives_way_to_the_older_one_and_then_to_replay() {
    let mut daemon = Daemon::start(CONFIG);
    for _ in 0..2 {
        daemon.ask(spend(100.0)).await;
        daemon.stop().success();
        daemon.restart();
    }
    let snapshots = snapshots(&daemon);
    assert_eq!(snapshots.len(), 2);
    for (damaged, snapshot) in (1..).zip(snapshots.iter().rev()) {
        fs::write(snapshot, "not a snapshot").unwrap();
        daemon.restart();
        let warnings = daemon.process.stderr();
        assert_eq!(warnings.matches("fails its checksum").count(), damaged);
        assert_eq!(daemon.pool(POOL).await.remaining, Some(800.0));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_trimmed_log_with_no_sound_snapshot_is_refused() {
    let mut daemon = Daemon::start(&format!("log.max_age = '1s'\n{CONFIG}"));
    daemon.ask(spend(100.0)).await;
    daemon.first_event_passes(1).await;
    daemon.stop().success();
    for snapshot in snapshots(&daemon) {
        fs::write(snapshot, "not a snapshot").unwrap();
    }
    assert!(refusal(&daemon).contains("has no sound snapshot"));
}
