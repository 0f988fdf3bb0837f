use forepace_proto::{AskRequest, Urgency::Critical, Verdict};

use super::{Fleet, Redis, cord::Cord, flood, joined, status, with_fleet};
use crate::support::{Daemon, POOL, eventually, intent, one_pool};

const LIMIT: usize = 1000;

fn ask() -> AskRequest {
    intent(POOL, 1.0, Critical)
}

fn config() -> String {
    one_pool(LIMIT as u32, "1h")
}

/// Goes on asking until the fleet has approved `least` in all, and then some more. Gives the total.
async fn drain(daemons: &[&Daemon], mut approved: usize, least: usize) -> usize {
    let resumed = async || {
        approved += flood(daemons, &ask(), 300).await;
        (approved >= least).then_some(approved)
    };
    let approved = eventually("service to resume", resumed).await;
    let approved = approved + flood(daemons, &ask(), LIMIT).await;
    assert!(approved <= LIMIT, "{approved}");
    approved
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn a_killed_daemon_causes_no_overshoot_and_gives_its_slice_back_when_it_returns() {
    let mut fleet = Fleet::start(3, &config()).await;
    let mut approved = flood(&[&fleet.daemons[0]], &ask(), 200).await;
    fleet.daemons[0].kill();
    approved = drain(&[&fleet.daemons[1], &fleet.daemons[2]], approved, 400).await;
    fleet.daemons[0].restart();
    drain(&fleet.daemons.iter().collect::<Vec<_>>(), approved, LIMIT).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn a_daemon_that_is_cut_off_spends_only_what_it_holds() {
    let redis = Redis::start();
    let cord = Cord::to(redis.port).await;
    let [far, near] =
        [&cord.url, &redis.url()].map(|url| Daemon::start(&with_fleet(&config(), url)));
    joined(&far, 2).await;
    let mut approved = flood(&[&far], &ask(), 100).await;
    cord.set_cut(true);
    approved += flood(&[&far], &ask(), LIMIT).await;
    approved += flood(&[&near], &ask(), 100).await;
    eventually("the cut to show", async || {
        (!status(&far).await.connected).then_some(())
    })
    .await;
    let refusal = far.ask(ask()).await;
    assert_eq!(refusal.verdict(), Verdict::Throttle);
    assert!(
        refusal.reason.contains("Redis cannot be reached"),
        "{}",
        refusal.reason
    );
    cord.set_cut(false);
    drain(&[&far], approved, LIMIT).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn the_count_is_restored_from_the_logs_when_redis_comes_back_empty() {
    let mut fleet = Fleet::start(3, &config()).await;
    let mut approved = 0;
    for daemon in &fleet.daemons {
        approved += flood(&[daemon], &ask(), 100).await;
    }
    fleet.redis.kill();
    fleet.daemons[0].restart();
    fleet.redis.restart();
    // The slices that were out when the data went count as spent, and they are at most half.
    let least = approved + (LIMIT - approved) / 4;
    drain(&fleet.daemons.iter().collect::<Vec<_>>(), approved, least).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_fallback_share_keeps_some_work_going_without_redis() {
    let mut redis = Redis::start();
    redis.kill();
    let daemon = Daemon::start(&(with_fleet(&config(), &redis.url()) + "fallback_share = 0.05"));
    assert_eq!(flood(&[&daemon], &ask(), 200).await, 50);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_redis_that_can_lose_counts_or_has_done_so_is_warned_of() {
    let redis = Redis::start_with(|port| {
        format!("--port {port} --maxmemory 1gb --maxmemory-policy allkeys-lru")
    });
    let daemon = Daemon::start(&with_fleet(&config(), &redis.url()));
    for warning in ["is new or has lost", "appendonly yes", "noeviction"] {
        daemon.process.wait_for(warning);
    }
    redis.cli("flushall");
    daemon.process.wait_for("Redis has lost its counts of");
    let metrics = daemon.get("/metrics").await.text().await.unwrap();
    let mut lines = metrics.lines();
    assert!(
        lines
            .any(|line| line.starts_with("forepace_fleet_data_losses_total")
                && !line.ends_with(" 0"))
    );
}

/// `.ci/mixed-fleet` builds the release and runs this.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server and a build of release 0.1.0"]
async fn the_released_binary_and_this_one_never_overshoot_together() {
    let released = std::env::var("FOREPACE_RELEASED_BIN").unwrap();
    let budget =
        format!("\n[[budgets]]\npool = '{POOL}'\nidentity = '*'\nlimit = {LIMIT}\nwindow = '30d'");
    for config in [config(), one_pool(1_000_000, "1h") + &budget] {
        for loses_data in [false, true] {
            let mut redis = Redis::start();
            let config = with_fleet(&config, &redis.url());
            let old = Daemon::setup(&config).program(&released).start();
            let new = Daemon::start(&config);
            let mut approved = 0;
            for daemon in [&old, &new] {
                joined(daemon, 2).await;
                let own = flood(&[daemon], &ask(), 100).await;
                assert!(own > 0);
                approved += own;
            }
            if loses_data {
                redis.restart();
            }
            let least = if loses_data { 400 } else { LIMIT };
            let approved = drain(&[&old, &new], approved, least).await;
            println!("{approved} of {LIMIT} approved; Redis lost its data: {loses_data}");
        }
    }
}
