//! The data directories of earlier releases still open, whole. Never regenerate a released one.

use std::{
    fs,
    path::{Path, PathBuf},
};

use forepace_engine::State;
use forepace_proto::{
    AskRequest, CallDescription, CallUsage, ListPoolsRequest, ListPoolsResponse, Pool,
    ReportRequest, Urgency, Verdict,
};

use crate::support::{Daemon, POOL, eventually, intent, patient};

const FORMAT_1: &str = "format-1";
/// Still format 1, with what 0.2.0 added: the journal's folder, described calls, money and pauses.
const RELEASE_0_2: &str = "release-0.2.0";
const OUTPUT_POOL: &str = "anthropic/claude-haiku-4-5/output_tokens";

fn fixture(name: &str) -> PathBuf {
    (Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/fixtures")).join(name)
}

fn config(name: &str) -> String {
    fs::read_to_string(fixture(name).join("forepace.toml")).unwrap()
}

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let target = to.join(entry.file_name());
        match entry.path().is_dir() {
            true => copy(&entry.path(), &target),
            false => drop(fs::copy(entry.path(), target).unwrap()),
        }
    }
}

/// The state from its snapshot, and from its events alone. It is read with no daemon, because by the
/// time that one ran, the windows and leases in it would have ended.
fn restored(name: &str) -> [State; 2] {
    [true, false].map(|with_snapshot| {
        let directory = tempfile::tempdir().unwrap();
        copy(&fixture(name).join("data"), directory.path());
        if !with_snapshot {
            fs::remove_dir_all(directory.path().join("snapshots")).unwrap();
        }
        let log = forepace_log::Log::lock(directory.path()).unwrap();
        log.open().unwrap();
        let (state, snapshot) = forepace_server::restore(&log).unwrap();
        assert_eq!(snapshot > 0, with_snapshot);
        state
    })
}

fn pools(state: &State) -> ListPoolsResponse {
    let request = ListPoolsRequest {
        budgets: true,
        ..ListPoolsRequest::default()
    };
    state.pools(&request, state.time())
}

fn pool<'a>(list: &'a ListPoolsResponse, id: &str) -> &'a Pool {
    list.pools.iter().find(|pool| pool.id == id).unwrap()
}

fn start_on(name: &str) -> Daemon {
    let setup = Daemon::setup(&config(name));
    copy(&fixture(name).join("data"), &setup.path("data"));
    let daemon = setup.start();
    assert!(!daemon.process.stderr().contains("snapshot"));
    daemon
}

fn one_call(identity: &str) -> AskRequest {
    AskRequest {
        identity: identity.into(),
        ..intent(POOL, 1.0, Urgency::Critical)
    }
}

#[test]
fn a_log_of_format_1_restores_from_its_snapshot_and_from_its_events() {
    for state in restored(FORMAT_1) {
        let list = pools(&state);
        let requests = pool(&list, POOL);
        assert_eq!((requests.remaining, requests.leased), (Some(58.0), 35.0));
        assert_eq!(pool(&list, "acme/slots").remaining, Some(1.0));
        assert_eq!(state.open_leases(), 3);
    }
}

#[tokio::test]
async fn a_daemon_runs_on_a_log_of_format_1() {
    let answer = start_on(FORMAT_1).ask(one_call("d")).await;
    assert_eq!(answer.verdict(), Verdict::Approve);
}

#[test]
fn a_log_of_release_0_2_restores_from_its_snapshot_and_from_its_events() {
    for state in restored(RELEASE_0_2) {
        let list = pools(&state);
        assert_eq!(pool(&list, POOL).remaining, Some(59.0));
        assert_eq!(pool(&list, OUTPUT_POOL).limit, Some(80_000.0));
        // Two calls have been billed, one on each side of the snapshot, and a third is in flight.
        let mut holders = list.budgets.iter().flat_map(|budget| &budget.holders);
        let holder = holders.find(|holder| holder.name == "a").unwrap();
        assert_eq!((holder.spent, holder.reserved), (2.0 * 0.0186, 0.036));
        assert_eq!(state.open_leases(), 2);
    }
}

#[tokio::test]
async fn a_daemon_runs_on_a_log_of_release_0_2_and_keeps_its_pause() {
    let daemon = start_on(RELEASE_0_2);
    assert_eq!(daemon.ask(one_call("d")).await.verdict(), Verdict::Approve);
    let held = daemon.ask(one_call("runaway")).await;
    assert!(held.reason.contains("looping"), "{held:?}");
}

async fn ask_for_a_message(daemon: &Daemon) -> String {
    let ask = AskRequest {
        identity: "a".into(),
        scope: "team:search".into(),
        lease_ttl: "1h".parse().ok(),
        call: Some(Box::new(CallDescription {
            provider: "anthropic".into(),
            method: "POST".into(),
            route: "/v1/messages".into(),
            model: "claude-haiku-4-5".into(),
            prompt_tokens: 3000.0,
            max_output_tokens: Some(1800.0),
            ..CallDescription::default()
        })),
        ..AskRequest::default()
    };
    daemon.ask(patient(ask)).await.lease_id
}

async fn send_a_message(daemon: &Daemon) {
    let headers = [("limit", "80000"), ("remaining", "79000")];
    let header = |(field, value): (&str, &str)| {
        let name = format!("anthropic-ratelimit-output-tokens-{field}");
        (name, value.into())
    };
    let report = ReportRequest {
        lease_id: ask_for_a_message(daemon).await,
        status: 200,
        headers: headers.map(header).into(),
        usage: Some(CallUsage {
            input_tokens: Some(1000.0),
            cached_input_tokens: Some(2000.0),
            output_tokens: Some(1000.0),
            ..CallUsage::default()
        }),
        ..ReportRequest::default()
    };
    daemon.grpc().await.report(report).await.unwrap();
}

/// How the newest fixture was written. For a later release, give it a new name and more to store.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "writes a new fixture"]
async fn write_the_fixture() {
    let target = fixture(RELEASE_0_2).join("data");
    assert!(!target.exists(), "a released fixture is never rewritten");
    let mut daemon = Daemon::start(&config(RELEASE_0_2));
    send_a_message(&daemon).await;
    daemon.cli("adjust acme/requests --used 40").success();
    (daemon.cli("pause --identity runaway --reason looping")).success();
    // The second caller waits for the first one's lease to expire, and then lets its own expire.
    let slot = AskRequest {
        lease_ttl: "200ms".parse().ok(),
        ..patient(intent("acme/slots", 1.0, Urgency::Normal))
    };
    daemon.ask_all([slot.clone(), slot]).await;
    let is_free = async || (daemon.pool("acme/slots").await.leased == 0.0).then_some(());
    eventually("a free slot", is_free).await;
    eventually("a forecast", async || {
        daemon.pool(OUTPUT_POOL).await.forecast
    })
    .await;

    // Stopping takes the snapshot, and the kill leaves events after it in the journal.
    daemon.stop().success();
    daemon.restart();
    send_a_message(&daemon).await;
    ask_for_a_message(&daemon).await;
    daemon.ask(one_call("b")).await;
    daemon.kill();
    fs::remove_file(daemon.path("data/clock")).unwrap();
    copy(&daemon.path("data"), &target);
}
