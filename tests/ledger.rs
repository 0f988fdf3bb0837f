//! One suite of the ledger's behaviour, for a daemon alone and for a fleet.
//!
//! Each test speaks to two doors. Alone they are the same daemon, and in a fleet they are two.

use std::time::{Duration, Instant};

use forepace_proto::{AskRequest, CancelRequest, ReportRequest, Urgency::Critical, Verdict};

use crate::{
    fleet::Fleet,
    support::{Daemon, eventually, intent},
};

const CONFIG: &str = r#"
    budgets = [{ pool = "acme/fixed", identity = "crawler", limit = 3, window = "1h" }]
    [pools]
    "acme/fixed" = { limit = 10, window = "1h" }
    "acme/rolling" = { limit = 10, window = "1h", kind = "rolling" }
    "acme/bucket" = { limit = 10, window = "24h", kind = "bucket" }
    "acme/slots" = { limit = 10, kind = "concurrency" }
    "quick/fixed" = { limit = 10, window = "2s" }
    "quick/rolling" = { limit = 10, window = "2s", kind = "rolling" }
    "quick/bucket" = { limit = 10, window = "2s", kind = "bucket" }
"#;
const TIMED: [&str; 3] = ["acme/fixed", "acme/rolling", "acme/bucket"];
const FIXED: &str = TIMED[0];
const SLOTS: &str = "acme/slots";

type Doors<'a> = [&'a Daemon; 2];

macro_rules! suite {
    ($($test:ident),* $(,)?) => {
        mod alone {
            $(#[tokio::test]
            async fn $test() {
                let daemon = super::Daemon::start(super::CONFIG);
                super::$test([&daemon, &daemon]).await;
            })*
        }

        mod in_a_fleet {
            $(#[tokio::test]
            #[ignore = "needs redis-server"]
            async fn $test() {
                let fleet = super::Fleet::start(2, super::CONFIG).await;
                super::$test([&fleet.daemons[0], &fleet.daemons[1]]).await;
            })*
        }
    };
}

suite! {
    every_kind_gives_its_limit_and_no_more,
    capacity_comes_back_no_sooner_than_it_should,
    an_intent_takes_from_all_its_pools_or_none,
    a_report_replaces_the_estimate_once,
    a_cancel_refunds_and_a_repeated_request_is_not_charged,
    expiry_frees_the_slot_and_keeps_the_cost,
    a_budget_binds_its_holder_only,
}

fn patient(ask: AskRequest) -> AskRequest {
    AskRequest {
        max_wait: Some(Duration::from_secs(30).into()),
        ..ask
    }
}

async fn lease(door: &Daemon, ask: AskRequest) -> String {
    let answer = door.ask(patient(ask)).await;
    assert_eq!(answer.verdict(), Verdict::Approve, "{}", answer.reason);
    answer.lease_id
}

async fn report(door: &Daemon, lease_id: &str, costs: &[(&str, f64)]) -> bool {
    let report = ReportRequest {
        lease_id: lease_id.into(),
        costs: costs
            .iter()
            .map(|(id, cost)| (id.to_string(), *cost))
            .collect(),
        ..ReportRequest::default()
    };
    door.grpc()
        .await
        .report(report)
        .await
        .unwrap()
        .into_inner()
        .applied
}

async fn both_show(doors: Doors<'_>, pool: &str, remaining: f64) {
    for door in doors {
        let shown = async || (door.pool(pool).await.remaining?.floor() == remaining).then_some(());
        eventually(&format!("{remaining} left of {pool}"), shown).await;
    }
}

/// The doors in turn approve exactly so many. Those asks wait, since in a fleet a slice can be late.
async fn approve_exactly(doors: Doors<'_>, ask: &AskRequest, count: usize) {
    for door in doors.iter().cycle().take(count) {
        lease(door, ask.clone()).await;
    }
    for door in doors.iter().cycle().take(20) {
        let answer = door.ask(ask.clone()).await;
        assert_eq!(answer.verdict(), Verdict::Throttle, "{ask:?}: {answer:?}");
    }
}

async fn every_kind_gives_its_limit_and_no_more(doors: Doors<'_>) {
    for pool in TIMED.into_iter().chain([SLOTS]) {
        approve_exactly(doors, &intent(pool, 1.0, Critical), 10).await;
        let too_large = doors[1].ask(intent(pool, 11.0, Critical)).await;
        assert_eq!(too_large.verdict(), Verdict::Deny);
    }
}

async fn capacity_comes_back_no_sooner_than_it_should(doors: Doors<'_>) {
    for pool in ["quick/fixed", "quick/rolling", "quick/bucket"] {
        let began = Instant::now();
        let first = lease(doors[0], intent(pool, 10.0, Critical)).await;
        report(doors[0], &first, &[]).await;
        lease(doors[1], intent(pool, 10.0, Critical)).await;
        assert!(began.elapsed() >= Duration::from_secs(2), "{pool}");
    }
}

async fn an_intent_takes_from_all_its_pools_or_none(doors: Doors<'_>) {
    lease(doors[0], intent(SLOTS, 10.0, Critical)).await;
    let mut both = intent(FIXED, 3.0, Critical);
    both.costs.insert(SLOTS.into(), 1.0);
    assert_eq!(doors[1].ask(both).await.verdict(), Verdict::Throttle);
    lease(doors[0], intent(FIXED, 10.0, Critical)).await;
}

async fn a_report_replaces_the_estimate_once(doors: Doors<'_>) {
    for pool in TIMED {
        let lower = lease(doors[0], intent(pool, 4.0, Critical)).await;
        let silent = lease(doors[1], intent(pool, 2.0, Critical)).await;
        let higher = lease(doors[1], intent(pool, 2.0, Critical)).await;
        both_show(doors, pool, 2.0).await;
        assert!(report(doors[0], &lower, &[(pool, 1.0)]).await);
        assert!(!report(doors[0], &lower, &[(pool, 0.0)]).await);
        assert!(report(doors[1], &silent, &[]).await);
        assert!(report(doors[1], &higher, &[(pool, 3.0)]).await);
        both_show(doors, pool, 4.0).await;
    }
}

async fn a_cancel_refunds_and_a_repeated_request_is_not_charged(doors: Doors<'_>) {
    for pool in TIMED.into_iter().chain([SLOTS]) {
        let ask = AskRequest {
            request_id: pool.into(),
            ..intent(pool, 6.0, Critical)
        };
        let lease_id = lease(doors[0], ask.clone()).await;
        assert_eq!(lease(doors[0], ask).await, lease_id);
        lease(doors[0], intent(pool, 1.0, Critical)).await;
        both_show(doors, pool, 3.0).await;
        doors[0]
            .grpc()
            .await
            .cancel(CancelRequest { lease_id })
            .await
            .unwrap();
        both_show(doors, pool, 9.0).await;
        lease(doors[1], intent(pool, 9.0, Critical)).await;
    }
}

async fn expiry_frees_the_slot_and_keeps_the_cost(doors: Doors<'_>) {
    let mut both = intent(FIXED, 3.0, Critical);
    both.costs.insert(SLOTS.into(), 10.0);
    both.lease_ttl = Some(Duration::from_millis(500).into());
    lease(doors[0], both).await;
    lease(doors[1], intent(SLOTS, 10.0, Critical)).await;
    both_show(doors, FIXED, 7.0).await;
}

async fn a_budget_binds_its_holder_only(doors: Doors<'_>) {
    let crawler = AskRequest {
        identity: "crawler".into(),
        ..intent(FIXED, 1.0, Critical)
    };
    approve_exactly(doors, &crawler, 3).await;
    approve_exactly(doors, &intent(FIXED, 1.0, Critical), 7).await;
}
