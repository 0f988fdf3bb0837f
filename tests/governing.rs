//! The main job: ask, forecast, decide, remember.

use std::sync::{
    Arc,
    atomic::{AtomicU32, Ordering},
};

use forepace_proto::{AskRequest, Urgency, Verdict};
use tokio::task::JoinSet;

use crate::support::{Daemon, POOL, eventually, intent, one_pool};

#[tokio::test]
async fn a_thousand_concurrent_intents_get_exactly_the_limit() {
    let daemon = Daemon::start(&one_pool(100, "1h"));
    let mut asks = JoinSet::new();
    for _ in 0..10 {
        let grpc = daemon.grpc().await;
        for mut grpc in std::iter::repeat_n(grpc, 100) {
            asks.spawn(async move {
                let answer = grpc.ask(intent(POOL, 1.0, Urgency::Critical)).await;
                answer.unwrap().into_inner().verdict()
            });
        }
    }
    let verdicts = asks.join_all().await;
    let count = |wanted| {
        verdicts
            .iter()
            .filter(|&&verdict| verdict == wanted)
            .count()
    };
    assert_eq!(
        (count(Verdict::Approve), count(Verdict::Throttle)),
        (100, 900)
    );
    assert_eq!(daemon.pool(POOL).await.remaining, Some(0.0));
}

#[tokio::test]
async fn an_agent_asking_flat_out_is_throttled_while_quota_is_left() {
    let daemon = Daemon::start(&one_pool(1000, "10m"));
    let mut grpc = daemon.grpc().await;
    let mut approved = 0;
    let refusal = loop {
        let answer = grpc
            .ask(intent(POOL, 1.0, Urgency::Normal))
            .await
            .unwrap()
            .into_inner();
        if answer.verdict() != Verdict::Approve {
            break answer;
        }
        approved += 1;
        assert!(approved < 1000, "the whole quota was spent unpaced");
    };
    assert!(
        approved >= 500,
        "slowed after {approved} calls: {refusal:?}"
    );
    assert_eq!(refusal.verdict(), Verdict::Throttle);
    assert_eq!(
        refusal.outlooks[0].remaining,
        Some(f64::from(1000 - approved))
    );
    assert!(refusal.wait.unwrap().as_micros() > 0);
    for words in ["runs out in", "resets in"] {
        assert!(refusal.reason.contains(words), "{}", refusal.reason);
    }
}

#[tokio::test]
async fn an_edited_rule_on_risk_changes_a_live_verdict() {
    let config = one_pool(1000, "1h");
    let daemon = Daemon::start(&config);
    for _ in 0..40 {
        let answer = daemon.ask(intent(POOL, 10.0, Urgency::Normal)).await;
        assert_eq!(answer.verdict(), Verdict::Approve);
    }
    eventually("a forecast of exhaustion", async || {
        let risk = daemon.pool(POOL).await.forecast?.risk?;
        (risk.probability_exhaustion_before_reset > 0.9).then_some(())
    })
    .await;
    let probe = |identity: &str| {
        daemon.ask(AskRequest {
            identity: identity.to_owned(),
            dry_run: true,
            ..intent(POOL, 1.0, Urgency::Normal)
        })
    };
    assert_eq!(probe("ci").await.verdict(), Verdict::Approve);

    daemon.write_config(&format!(
        r#"{config}
        [[rules]]
        name = "stop-ci-when-red"
        when = 'intent.identity == "ci" && pool.risk > 0.9'
        action = "deny""#
    ));
    let denial = eventually("the rule", async || {
        Some(probe("ci").await).filter(|answer| answer.verdict() == Verdict::Deny)
    })
    .await;
    assert_eq!(denial.rule, "stop-ci-when-red");
    assert_eq!(probe("editor").await.verdict(), Verdict::Approve);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn every_approval_that_was_seen_survives_kill_9() {
    const LIMIT: u32 = 1_000_000;
    const CALLERS: u32 = 16;
    let mut daemon = Daemon::start(&one_pool(LIMIT, "1h"));
    let seen = Arc::new(AtomicU32::new(0));
    for round in 1..=3 {
        let mut callers = JoinSet::new();
        for mut grpc in std::iter::repeat_n(daemon.grpc().await, CALLERS as usize) {
            let seen = seen.clone();
            callers.spawn(async move {
                while let Ok(answer) = grpc.ask(intent(POOL, 1.0, Urgency::Critical)).await {
                    assert_eq!(answer.get_ref().verdict(), Verdict::Approve);
                    seen.fetch_add(1, Ordering::Relaxed);
                }
            });
        }
        let target = seen.load(Ordering::Relaxed) + 200;
        eventually("approvals", async || {
            (seen.load(Ordering::Relaxed) >= target).then_some(())
        })
        .await;
        // The callers are on another thread, so this lands in the middle of their asks.
        daemon.kill();
        callers.join_all().await;
        daemon.restart();

        let counted = LIMIT - daemon.pool(POOL).await.remaining.unwrap() as u32;
        let seen = seen.load(Ordering::Relaxed);
        // Each caller may have had one approval written whose answer never arrived.
        assert!(
            (seen..=seen + round * CALLERS).contains(&counted),
            "{counted} counted of {seen}"
        );
    }
}
