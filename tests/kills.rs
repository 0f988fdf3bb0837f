//! SIGKILL under load and during start-up. `KILLS=200 cargo test --test e2e kills` is the long run.

use std::{
    collections::BTreeSet,
    env,
    time::{Duration, Instant},
};

use forepace_proto::{
    ListUsageRequest, Subject, Urgency, Verdict, governor_client::GovernorClient,
};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use tokio::{sync::mpsc, time::sleep};
use tonic::transport::Channel;

use crate::support::{Daemon, POOL, Run, intent};

const CALLERS: usize = 16;

/// A short `max_age` keeps snapshots and trimming at work, so that kills land in those too.
const CONFIG: &str = r#"
log.max_age = "2s"

[pools."acme/requests"]
limit = 1e9
window = "300d"
"#;

/// Asks until the daemon dies, passing on each lease that it was told of.
async fn ask_until_killed(
    mut client: GovernorClient<Channel>,
    leases: mpsc::UnboundedSender<String>,
) {
    while let Ok(response) = client.ask(intent(POOL, 1.0, Urgency::Critical)).await {
        assert_eq!(response.get_ref().verdict(), Verdict::Approve);
        leases.send(response.into_inner().lease_id).unwrap();
    }
}

/// What the ledger has charged, which the usage totals must agree with.
async fn spent(daemon: &Daemon) -> usize {
    let spent = 1e9 - daemon.pool(POOL).await.remaining.unwrap();
    let request = ListUsageRequest {
        subject: Subject::Pool.into(),
        ..ListUsageRequest::default()
    };
    let usage = daemon.grpc().await.list_usage(request).await.unwrap();
    let total: f64 = usage.get_ref().usage.iter().map(|row| row.amount).sum();
    assert_eq!(total, spent);
    spent as usize
}

#[tokio::test(flavor = "multi_thread")]
async fn it_always_reopens_and_no_acknowledged_approval_is_lost() {
    let kills: u32 = env::var("KILLS").map_or(6, |count| count.parse().unwrap());
    let mut random = StdRng::seed_from_u64(1);
    let mut daemon = Daemon::start(CONFIG);
    let mut acknowledged = BTreeSet::new();
    let mut start_up = Duration::from_millis(50);

    for round in 0..kills.div_ceil(2) {
        let (spent_before, seen_before) = (spent(&daemon).await, acknowledged.len());
        let (sender, mut leases) = mpsc::unbounded_channel();
        let client = daemon.grpc().await;
        for _ in 0..CALLERS {
            tokio::spawn(ask_until_killed(client.clone(), sender.clone()));
        }
        drop(sender);
        acknowledged.insert(leases.recv().await.unwrap());
        sleep(Duration::from_millis(random.random_range(0..1200))).await;
        daemon.kill();
        while let Some(lease) = leases.recv().await {
            assert!(acknowledged.insert(lease), "a lease id was given twice");
        }

        let mut serve = daemon.command();
        serve.args("serve --config forepace.toml --data-dir data".split(' '));
        serve.args(["--grpc", "127.0.0.1:0", "--http", "127.0.0.1:0"]);
        let starting = serve.start();
        std::thread::sleep(start_up.mul_f64(random.random()));
        drop(starting);

        let began = Instant::now();
        daemon.restart();
        start_up = began.elapsed();

        // Each caller may also have had one ask decided whose answer never reached it.
        let seen = acknowledged.len() - seen_before;
        let counted = spent(&daemon).await - spent_before;
        assert!(
            (seen..=seen + CALLERS).contains(&counted),
            "round {round}: {seen} approvals were seen and {counted} counted"
        );
    }
    println!("{kills} kills, {} approvals", acknowledged.len());
}
