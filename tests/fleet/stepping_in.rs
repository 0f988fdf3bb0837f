//! An operator's intervention on one sidecar reaches the others.

use super::{Fleet, Redis, joined, with_fleet};
use crate::{
    operating::day_long_refusal,
    support::{Daemon, POOL, eventually, one_pool, wait_until},
};

fn await_answer(daemon: &Daemon, ask: &str, words: &str) {
    let ask = format!("ask {ask} --dry-run");
    wait_until(words, || {
        daemon.cli(&ask).stdout.contains(words).then_some(())
    });
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn a_pause_reaches_peers_newcomers_and_those_that_were_down() {
    let config = one_pool(100, "1h");
    let mut fleet = Fleet::start(2, &config).await;
    fleet.daemons[0]
        .cli("pause --identity crawler --reason runaway")
        .success();
    await_answer(&fleet.daemons[1], "acme/requests -i crawler", "runaway");
    // The daemons put back what Redis has lost.
    fleet.redis.restart();
    let newcomer = Daemon::start(&with_fleet(&config, &fleet.redis.url()));
    await_answer(&newcomer, "acme/requests -i crawler", "runaway");

    fleet.daemons[0].kill();
    newcomer.cli("resume --identity crawler").success();
    await_answer(&fleet.daemons[1], "acme/requests -i crawler", "go ahead");
    fleet.daemons[0].restart();
    for daemon in fleet.daemons.iter().chain([&newcomer]) {
        await_answer(daemon, "acme/requests -i crawler", "go ahead");
    }
    let log = fleet.daemons[1]
        .cli("events -t operator_intervened")
        .success();
    assert_eq!(log.matches("on another daemon").count(), 2, "{log}");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn an_adjustment_corrects_the_fleets_count() {
    let budget =
        format!("[[budgets]]\npool = '{POOL}'\nidentity = '*'\nlimit = 50\nwindow = '14h'\n");
    let fleet = Fleet::start(2, &(one_pool(100, "14h") + &budget)).await;
    let (agents, operators) = (&fleet.daemons[0], &fleet.daemons[1]);
    agents.cli("ask acme/requests -i bot -w 30s").success();
    agents
        .cli("report acme/requests=5000 --provider acme -i bot")
        .success();
    await_answer(operators, "acme/requests -i bot", "has 0 of");
    operators.cli("adjust acme/requests --used 10").success();
    operators.cli("adjust --identity bot --used 10").success();
    await_answer(agents, "acme/requests -i bot", "go ahead");
    agents.cli("ask acme/requests=20 -i bot -w 30s").success();
    eventually("the new count", async || {
        (operators.pool(POOL).await.remaining == Some(70.0)).then_some(())
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server"]
async fn a_refusal_that_was_lifted_or_forgotten_does_not_come_back() {
    for remedy in ["resume github", "adjust github/core --forget"] {
        let mut fleet = Fleet::start(2, "").await;
        fleet.daemons[0]
            .post("/v1/report", &day_long_refusal())
            .await;
        for daemon in &fleet.daemons {
            await_answer(daemon, "github/core", "throttle");
        }
        eventually("the count", async || {
            (fleet.daemons[1].pool("github/core").await.remaining == Some(0.0)).then_some(())
        })
        .await;
        fleet.daemons[1].cli(remedy).success();
        await_answer(&fleet.daemons[0], "github/core", "go ahead");
        // It reads the peer's note of the refusal again.
        fleet.daemons[1].restart();
        for daemon in &fleet.daemons {
            joined(daemon, 2).await;
            daemon.cli("ask github/core -w 30s").success();
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs redis-server and a build of release 0.1.0"]
async fn the_released_binary_follows_a_resume_and_an_adjustment() {
    let (redis, released) = (
        Redis::start(),
        std::env::var("FOREPACE_RELEASED_BIN").unwrap(),
    );
    let config = with_fleet(&one_pool(100, "14h"), &redis.url());
    let old = Daemon::setup(&config).program(&released).start();
    let new = Daemon::start(&config);
    for daemon in [&old, &new] {
        joined(daemon, 2).await;
    }
    old.cli("report acme/requests=5000 --provider acme")
        .success();
    await_answer(&new, POOL, "has 0 of");
    let refusal =
        serde_json::json!({"provider": "acme", "status": 429, "headers": {"retry-after": "900"}});
    new.post("/v1/report", &refusal).await;
    for command in ["pause -i crawler", "adjust acme/requests --used 10"] {
        new.cli(command).success();
    }
    await_answer(&old, POOL, "paused");
    new.cli("resume acme").success();
    await_answer(&old, POOL, "approve");
    old.cli("ask acme/requests=20 -u critical -w 30s").success();
    eventually("the new count", async || {
        (new.pool(POOL).await.remaining == Some(70.0)).then_some(())
    })
    .await;
}
