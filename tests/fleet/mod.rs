//! Several real daemons on a real Redis. They need `redis-server`, so `.ci/run fleet` runs them.

mod connecting;
mod cord;
mod failures;
#[path = "../../crates/fleet/tests/support/redis.rs"]
mod redis;
mod sharing;
mod stepping_in;

use forepace_proto::{AskRequest, Fleet as Status, ListPoolsRequest, Verdict};
use futures_util::future::join_all;

use self::redis::Redis;
use crate::support::{Daemon, eventually};

const SYNC_INTERVAL: &str = "500ms";

pub struct Fleet {
    pub daemons: Vec<Daemon>,
    redis: Redis,
}

impl Fleet {
    pub async fn start(count: usize, config: &str) -> Self {
        Self::syncing_every(SYNC_INTERVAL, count, config).await
    }

    async fn syncing_every(interval: &str, count: usize, config: &str) -> Self {
        let redis = Redis::start();
        let config = with_interval(config, &redis.url(), interval);
        let daemons: Vec<_> = (0..count).map(|_| Daemon::start(&config)).collect();
        for daemon in &daemons {
            joined(daemon, count).await;
        }
        Self { daemons, redis }
    }
}

/// More keys of `[fleet]` may be added at the end.
fn with_fleet(config: &str, url: &str) -> String {
    with_interval(config, url, SYNC_INTERVAL)
}

fn with_interval(config: &str, url: &str, interval: &str) -> String {
    format!("{config}\n[fleet]\nurl = \"{url}\"\nsync_interval = \"{interval}\"\n")
}

/// Without `max_wait` an ask gives Redis two seconds, and none at all after an exchange times out.
fn awaiting_slice(ask: AskRequest) -> AskRequest {
    AskRequest {
        max_wait: Some("30s".parse().unwrap()),
        ..ask
    }
}

async fn status(daemon: &Daemon) -> Status {
    let list = daemon
        .grpc()
        .await
        .list_pools(ListPoolsRequest::default())
        .await;
    list.unwrap().into_inner().fleet.unwrap()
}

async fn joined(daemon: &Daemon, members: usize) {
    let ready = |s: Status| s.connected && s.notice.is_empty() && s.members as usize >= members;
    eventually("the fleet to form", async || {
        ready(status(daemon).await).then_some(())
    })
    .await;
}

/// Sends so many asks at once, spread over the daemons, and counts the approvals.
async fn flood(daemons: &[&Daemon], ask: &AskRequest, asks: usize) -> usize {
    let mut clients = Vec::new();
    for daemon in daemons.iter().cycle().take(daemons.len() * 8) {
        clients.push(daemon.grpc().await);
    }
    let calls = clients.iter().cycle().take(asks).map(|client| {
        let (mut client, ask) = (client.clone(), ask.clone());
        tokio::spawn(async move { client.ask(ask).await.unwrap().into_inner().verdict() })
    });
    let verdicts = join_all(calls).await.into_iter().map(Result::unwrap);
    verdicts
        .filter(|verdict| *verdict == Verdict::Approve)
        .count()
}
