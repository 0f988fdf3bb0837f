//! `forepace-client` against the real daemon.

use std::{fs, time::Duration};

use forepace_client::{Builder, Client, Error, Intent, Outcome, Urgency};
use forepace_proto::{WatchEventsRequest, event::Kind};
use rustix::process::Signal;

use crate::support::{Daemon, PATIENCE, POOL, Run, SLOT, eventually, one_pool, pool_and_slot};

fn builder(daemon: &Daemon) -> Builder {
    Builder::default()
        .endpoint(daemon.endpoint())
        .retry_for(PATIENCE)
        .urgency(Urgency::Critical)
}

fn connect(daemon: &Daemon) -> Client {
    builder(daemon).build().unwrap()
}

fn only(kind: &str) -> WatchEventsRequest {
    WatchEventsRequest {
        types: vec![kind.to_owned()],
        ..WatchEventsRequest::default()
    }
}

#[tokio::test]
async fn settling_corrects_the_estimate_and_cancelling_refunds_it() {
    let daemon = Daemon::start(&one_pool(100, "1h"));
    let client = connect(&daemon);
    let lease = client.acquire(Intent::new(POOL, 30.0)).await.unwrap();
    assert_eq!(lease.approval().outlooks[0].remaining, Some(70.0));
    lease
        .report(Outcome::new().status(200).cost(POOL, 10.0))
        .await
        .unwrap();
    client
        .acquire(Intent::new(POOL, 50.0))
        .await
        .unwrap()
        .cancel()
        .await
        .unwrap();
    let pool = daemon.pool(POOL).await;
    assert_eq!((pool.remaining, pool.leased), (Some(90.0), 0.0));
}

#[tokio::test]
async fn a_dropped_lease_stays_spent_and_frees_its_slot() {
    let daemon = Daemon::start(&pool_and_slot());
    let client = connect(&daemon);
    let intent = Intent::new(POOL, 30.0)
        .cost(SLOT, 1.0)
        .lease_ttl(Duration::from_secs(3600));
    drop(client.acquire(intent).await.unwrap());
    eventually("the slot", async || {
        (daemon.pool(SLOT).await.remaining == Some(1.0)).then_some(())
    })
    .await;
    let pool = daemon.pool(POOL).await;
    assert_eq!((pool.remaining, pool.leased), (Some(70.0), 0.0));
}

#[tokio::test]
async fn refusals_are_typed() {
    let daemon = Daemon::start(&one_pool(10, "1h"));
    let client = connect(&daemon);
    let error = client.acquire(Intent::new(POOL, 11.0)).await.unwrap_err();
    assert!(
        matches!(&error, Error::Denied { reason, .. } if reason.contains(POOL)),
        "{error}"
    );
    let error = client
        .acquire(Intent::new(POOL, f64::NAN))
        .await
        .unwrap_err();
    assert!(matches!(error, Error::Invalid(_)), "{error}");

    let _all = client.acquire(Intent::new(POOL, 10.0)).await.unwrap();
    let error = client
        .acquire(Intent::new(POOL, 1.0).max_wait(Duration::from_secs(600)))
        .await
        .unwrap_err();
    assert!(
        matches!(error, Error::Throttled { wait, .. } if wait.as_secs() > 600),
        "{error}"
    );
}

#[tokio::test]
async fn a_held_lease_is_renewed() {
    let daemon = Daemon::start(&pool_and_slot());
    let client = connect(&daemon);
    let mut renewals = client.watch_events(only("lease_renewed")).await.unwrap();
    let lease = client
        .acquire(Intent::new(SLOT, 1.0).lease_ttl(Duration::from_secs(9)))
        .await
        .unwrap();
    for _ in 0..2 {
        let event = tokio::time::timeout(PATIENCE, renewals.next())
            .await
            .unwrap();
        let Some(Kind::LeaseRenewed(renewal)) = event.unwrap().unwrap().kind else {
            panic!()
        };
        assert_eq!(Some(renewal.lease_id.as_str()), lease.id());
        assert_eq!(renewal.lease_ttl.unwrap().seconds, 9);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_lease_a_waiter_and_a_stream_outlive_a_restart() {
    let mut daemon = Daemon::start(&pool_and_slot());
    let client = connect(&daemon);
    let mut usage = client.watch_events(only("usage_observed")).await.unwrap();
    let intent = Intent::new(POOL, 10.0)
        .cost(SLOT, 1.0)
        .lease_ttl(Duration::from_secs(50));
    let first = client
        .acquire(intent.clone().identity("first"))
        .await
        .unwrap();
    let waiter = tokio::spawn({
        let client = client.clone();
        async move {
            client
                .acquire(intent.identity("second"))
                .await?
                .report(Outcome::new())
                .await
        }
    });
    eventually("the waiter", async || {
        (daemon.pool(SLOT).await.waiters == 1).then_some(())
    })
    .await;

    daemon.kill();
    let settling = tokio::spawn(first.report(Outcome::new().cost(POOL, 3.0)));
    daemon.restart();
    settling.await.unwrap().unwrap();
    waiter.await.unwrap().unwrap();

    assert_eq!(daemon.pool(POOL).await.remaining, Some(87.0));
    for identity in ["first", "second"] {
        let Some(Kind::UsageObserved(event)) = usage.next().await.unwrap().unwrap().kind else {
            panic!()
        };
        assert_eq!(event.identity, identity);
    }
}

/// A relay loses the first answer after the daemon has charged for it.
#[tokio::test]
async fn an_ask_whose_answer_is_lost_is_charged_once() {
    use tokio::net::{TcpListener, TcpStream};

    let daemon = Daemon::start(&one_pool(100, "1h"));
    let relay = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let client = builder(&daemon)
        .endpoint(relay.local_addr().unwrap().to_string())
        .build()
        .unwrap();
    let relaying = async {
        let connect = async || {
            (
                relay.accept().await.unwrap().0,
                TcpStream::connect(&daemon.grpc_address).await.unwrap(),
            )
        };
        let (mut near, mut far) = connect().await;
        tokio::select! {
            _ = tokio::io::copy(&mut near, &mut far) => panic!("the client hung up"),
            () = eventually("the charge", async || (daemon.pool(POOL).await.leased > 0.0).then_some(())) => {}
        }
        drop((near, far));
        let (mut near, mut far) = connect().await;
        tokio::io::copy_bidirectional(&mut near, &mut far).await
    };
    tokio::select! {
        lease = client.acquire(Intent::new(POOL, 10.0)) => assert!(lease.unwrap().id().is_some()),
        result = relaying => panic!("the relay ended: {result:?}"),
    }
    assert_eq!(daemon.pool(POOL).await.remaining, Some(90.0));
}

#[tokio::test]
async fn failing_open_lets_calls_through_until_the_daemon_is_back() {
    let mut daemon = Daemon::setup(&one_pool(10, "1h"))
        .listen("unix:grpc.sock", "127.0.0.1:0")
        .start();
    let strict = builder(&daemon).retry_for(Duration::from_millis(50));
    let lenient = strict.clone().fail_open(true).build().unwrap();
    daemon.kill();
    let error = strict
        .build()
        .unwrap()
        .acquire(Intent::new(POOL, 1.0))
        .await
        .unwrap_err();
    assert!(matches!(error, Error::Unreachable { .. }), "{error}");
    let lease = lenient.acquire(Intent::new(POOL, 11.0)).await.unwrap();
    assert_eq!(lease.id(), None);
    lease.report(Outcome::new()).await.unwrap();

    daemon.restart();
    let error = lenient.acquire(Intent::new(POOL, 11.0)).await.unwrap_err();
    assert!(matches!(error, Error::Denied { .. }), "{error}");
}

#[tokio::test]
async fn a_long_wait_logs_one_warning_with_the_reason() {
    let daemon = Daemon::start(&pool_and_slot());
    let log = fs::File::create(daemon.path("client.log")).unwrap();
    let subscriber = tracing_subscriber::fmt()
        .with_max_level(tracing::Level::WARN)
        .with_writer(log);
    let _logging = tracing::subscriber::set_default(subscriber.finish());
    let logged = || fs::read_to_string(daemon.path("client.log")).unwrap();

    let client = connect(&daemon);
    let holder = client.acquire(Intent::new(SLOT, 1.0)).await.unwrap();
    let (waiter, ()) = tokio::join!(client.acquire(Intent::new(SLOT, 1.0)), async {
        eventually("the warning", async || {
            logged().contains(SLOT).then_some(())
        })
        .await;
        holder.cancel().await.unwrap();
    });
    assert!(waiter.unwrap().id().is_some());
    assert_eq!(logged().matches("has waited 5s").count(), 1, "{}", logged());
}

/// The ask may be held for an hour, so only `--retry-for` can end it within the test's patience.
#[tokio::test]
async fn retry_for_bounds_the_wait_for_a_frozen_daemon() {
    let daemon = Daemon::start(&pool_and_slot());
    let _holder = connect(&daemon)
        .acquire(Intent::new(SLOT, 1.0))
        .await
        .unwrap();
    let ask = ["ask", SLOT, "--max-wait", "1h", "--retry-for", "3s"];
    let queued = daemon.command().args(ask).start();
    eventually("the waiter", async || {
        (daemon.pool(SLOT).await.waiters == 1).then_some(())
    })
    .await;

    daemon.process.signal(Signal::STOP);
    for mut command in [queued, daemon.command().args(ask).start()] {
        let finished = command.wait();
        assert!(
            finished.stderr.contains("did not answer in time"),
            "{finished:?}"
        );
    }
}
