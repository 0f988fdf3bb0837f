//! Keeping the log bounded, and exporting and importing it.

use std::{path::Path, process::Command};

use forepace_proto::{
    AskRequest, CancelRequest, ListPoolsRequest, ListUsageRequest, Urgency, WatchEventsRequest,
};
use rand::{RngExt, SeedableRng, distr::Alphanumeric, rngs::StdRng};
use serde_json::{Value, json};
use tonic::Code;

use crate::support::{Daemon, POOL, Run, forepace, intent, one_pool};

fn spend(identity: &str, cost: f64) -> AskRequest {
    AskRequest {
        identity: identity.into(),
        scope: "org:acme/repo:web".into(),
        request_id: format!("{identity}-{cost}"),
        lease_ttl: Some("1h".parse().unwrap()),
        ..intent(POOL, cost, Urgency::Critical)
    }
}

fn in_directory(command: &str, data_dir: &Path) -> Command {
    let mut forepace = forepace();
    forepace.args([command, "--data-dir"]).arg(data_dir);
    forepace
}

/// Who has spent what, by identity.
async fn usage(daemon: &Daemon) -> Value {
    let mut client = daemon.grpc().await;
    let list = client
        .list_usage(ListUsageRequest::default())
        .await
        .unwrap();
    let rows = list.into_inner().usage.into_iter();
    rows.map(|row| (row.name, row.amount)).collect()
}

/// Stops a daemon, and starts another on a directory made from its export.
fn move_house(daemon: &mut Daemon, config: &str) -> (String, Daemon) {
    daemon.stop().success();
    let export = in_directory("export", &daemon.path("data")).run().success();
    let setup = Daemon::setup(config);
    let mut import = in_directory("import", &setup.path("data"));
    import.run_with_input(&export).success();
    let again = in_directory("export", &setup.path("data")).run().success();
    assert!(again == export);
    (export, setup.start())
}

#[tokio::test(flavor = "multi_thread")]
async fn an_export_imports_to_the_same_state_before_and_after_retention() {
    for max_age in ["30d", "1s"] {
        let config = format!("log.max_age = '{max_age}'\n{}", one_pool(100, "1h"));
        let mut daemon = Daemon::start(&config);
        let lease_id = daemon.ask(spend("a", 30.0)).await.lease_id;
        let pools = daemon
            .grpc()
            .await
            .list_pools(ListPoolsRequest::default())
            .await;
        let approval = pools.unwrap().get_ref().sequence;
        daemon.ask(spend("b", 20.0)).await;
        if max_age == "1s" {
            daemon.first_event_passes(approval).await;
        }
        let reset_at = daemon.pool(POOL).await.reset_at;

        let (export, moved) = move_house(&mut daemon, &config);
        assert_eq!(export.contains("\"snapshot\""), max_age == "1s");
        let pool = moved.pool(POOL).await;
        assert_eq!((pool.remaining, pool.reset_at), (Some(50.0), reset_at));
        assert_eq!(usage(&moved).await, json!({"a": 30.0, "b": 20.0}));
        assert_eq!(moved.ask(spend("a", 30.0)).await.lease_id, lease_id);
        let cancel = CancelRequest { lease_id };
        moved.grpc().await.cancel(cancel).await.unwrap();
        assert_eq!(moved.pool(POOL).await.remaining, Some(80.0));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_import_leaves_nothing_and_none_overwrites_a_log() {
    let mut daemon = Daemon::start(&one_pool(100, "1h"));
    daemon.ask_all([spend("a", 1.0), spend("b", 1.0)]).await;
    let (data, new) = (daemon.path("data"), daemon.path("new"));
    let refusal = in_directory("export", &data).run().failure(1);
    assert!(refusal.contains("in use"), "{refusal}");
    daemon.stop().success();
    let export = in_directory("export", &data).run().success();

    let lines: Vec<_> = export.lines().collect();
    let without = |index| [&lines[..index], &lines[index + 1..]].concat().join("\n");
    for (input, message) in [
        (String::new(), "there are no events"),
        (without(1), "begin at 2, with no snapshot"),
        (without(2), "line 3: event 3 cannot follow event 1"),
        (without(lines.len() - 1), "but the export went up to"),
        (export[..export.len() - 9].to_owned(), "is not JSON"),
        (export.replacen(":1,", ":2,", 1), "of format 2"),
        (export.replace("identity", "who"), "unknown field `who`"),
    ] {
        let refusal = in_directory("import", &new)
            .run_with_input(input)
            .failure(1);
        assert!(refusal.contains(message), "{message}: {refusal}");
        let refusal = in_directory("export", &new).run().failure(1);
        assert!(refusal.contains("holds no log"), "{refusal}");
    }
    let refusal = in_directory("import", &data).run_with_input(&export);
    assert!(refusal.failure(1).contains("already holds a log"));

    // As Windows PowerShell's `>` would have saved it.
    let saved = format!("\u{feff}{}", export.replace('\n', "\r\n"));
    let utf16: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
    in_directory("import", &new).run_with_input(utf16).success();
    assert_eq!(in_directory("export", &new).run().success(), export);
}

#[tokio::test(flavor = "multi_thread")]
async fn retention_by_size_drops_events_and_keeps_their_totals() {
    let config = format!("log.max_size = '64MB'\n{}", one_pool(2000, "1h"));
    let mut daemon = Daemon::start(&config);
    let mut random = StdRng::seed_from_u64(1);
    let mut noise = || {
        (0..250)
            .map(|_| char::from(random.sample(Alphanumeric)))
            .collect()
    };
    let bulky = |_| AskRequest {
        labels: (0..16).map(|_| (noise(), noise())).collect(),
        request_id: String::new(),
        ..spend("a", 1.0)
    };
    daemon.ask_all((0..1400).map(bulky)).await;
    daemon.first_event_passes(100).await;

    let request = WatchEventsRequest {
        after_sequence: Some(5),
        ..WatchEventsRequest::default()
    };
    let refusal = daemon.grpc().await.watch_events(request).await.unwrap_err();
    assert_eq!(refusal.code(), Code::OutOfRange);
    assert!(refusal.message().contains("no longer kept"));
    assert!(daemon.path("data/events/db").metadata().unwrap().len() < 64_000_000);
    daemon.restart();
    assert_eq!(daemon.pool(POOL).await.remaining, Some(600.0));
    assert_eq!(usage(&daemon).await, json!({"a": 1400.0}));
}
