//! Limits, leases and retries.

use forepace_engine::{Call, Command, Span};
use forepace_proto::{AskRequest, RenewRequest, ReportRequest, Verdict};

use crate::rig::{Rig, critical, patient};

const POOLS: &str = r#"
    [pools]
    "acme/fixed" = { limit = 10, window = "100s" }
    "acme/rolling" = { limit = 10, window = "100s", kind = "rolling" }
    "acme/bucket" = { limit = 10, window = "100s", kind = "Bucket" }
    "acme/slots" = { limit = 10, kind = "concurrency" }
"#;
const ALL: [&str; 4] = ["acme/fixed", "acme/rolling", "acme/bucket", "acme/slots"];
const FIXED: &str = ALL[0];
const SLOTS: &str = ALL[3];

fn with_id(request_id: &str, ask: AskRequest) -> AskRequest {
    AskRequest {
        request_id: request_id.into(),
        ..ask
    }
}

#[test]
fn no_kind_of_pool_goes_past_its_limit() {
    let mut rig = Rig::new(POOLS);
    for pool in ALL {
        let verdicts = (0..30).map(|_| rig.ask(critical(pool, 1.0)).verdict());
        assert_eq!(
            verdicts.filter(|v| *v == Verdict::Approve).count(),
            10,
            "{pool}"
        );
        assert_eq!(rig.ask(critical(pool, 11.0)).verdict(), Verdict::Deny);
    }
}

#[test]
fn the_advertised_wait_is_enough() {
    for pool in &ALL[..3] {
        let mut rig = Rig::new(POOLS);
        rig.spend(critical(pool, 10.0));
        let wait = Span::from(rig.ask(critical(pool, 4.0)).wait.unwrap()).as_seconds();
        rig.wait(wait - 0.01);
        assert!(rig.remaining(pool) < 4.0, "{pool}");
        rig.wait(0.01);
        rig.lease(critical(pool, 4.0));
    }
}

#[test]
fn an_intent_takes_from_all_its_pools_or_none() {
    let mut rig = Rig::new(POOLS);
    rig.lease(critical(SLOTS, 10.0));
    let mut both = critical(FIXED, 3.0);
    both.costs.insert(SLOTS.into(), 1.0);
    assert_eq!(rig.ask(both).verdict(), Verdict::Throttle);
    assert_eq!(rig.remaining(FIXED), 10.0);
}

#[test]
fn a_report_replaces_the_estimate_once() {
    for pool in &ALL[..3] {
        let mut rig = Rig::new(POOLS);
        let leases = [0; 3].map(|_| rig.lease(critical(pool, 3.0)));
        assert!(rig.report(&leases[0], &[(pool, 1.0)]));
        assert!(!rig.report(&leases[0], &[(pool, 0.0)]));
        assert!(rig.report(&leases[1], &[]));
        assert!(rig.report(&leases[2], &[(pool, 5.0)]));
        assert_eq!(rig.remaining(pool), 1.0, "{pool}");
    }
}

#[test]
fn a_cancel_refunds_once_and_voids_the_request_id() {
    for pool in ALL {
        let mut rig = Rig::new(POOLS);
        rig.lease(critical(pool, 2.0));
        let first = rig.lease(with_id("r", critical(pool, 3.0)));
        assert!(rig.cancel(&first));
        assert!(!rig.cancel(&first));
        assert_eq!(rig.remaining(pool), 8.0, "{pool}");
        assert_ne!(rig.lease(with_id("r", critical(pool, 3.0))), first);
        assert_eq!(rig.remaining(pool), 5.0, "{pool}");
    }
}

#[test]
fn a_repeated_request_has_no_second_effect_even_after_a_restart() {
    let mut rig = Rig::new(POOLS);
    let first = rig.lease(with_id("r", critical(FIXED, 3.0)));
    let unasked = Call::Report(ReportRequest {
        costs: [(FIXED.into(), 2.0)].into(),
        request_id: "r".into(),
        ..ReportRequest::default()
    });
    rig.call(unasked.clone()).unwrap();
    rig.restart(1.0);
    assert_eq!(rig.lease(with_id("r", critical(FIXED, 3.0))), first);
    rig.call(unasked).unwrap();
    assert_eq!(rig.remaining(FIXED), 5.0);
    let other_costs = rig.call(Call::Ask(with_id("r", critical(FIXED, 4.0))));
    assert!(other_costs.unwrap_err().message.starts_with("request_id"));
}

#[test]
fn a_request_id_is_approved_again_only_while_its_lease_is_open() {
    let nightly = || with_id("nightly", critical(FIXED, 10.0));
    for reports in [true, false] {
        let mut rig = Rig::new(POOLS);
        let lease = rig.lease(nightly());
        match reports {
            true => assert!(rig.report(&lease, &[])),
            false => rig.wait(61.0),
        }
        assert_eq!(rig.ask(nightly()).verdict(), Verdict::Throttle);
        rig.restart(0.0);
        assert_eq!(rig.ask(nightly()).verdict(), Verdict::Throttle);
    }
}

#[test]
fn a_used_request_id_waits_for_a_pause_like_any_other() {
    let mut rig = Rig::new(POOLS);
    let ask = || with_id("r", critical(FIXED, 1.0));
    let refused = ReportRequest {
        lease_id: rig.lease(ask()),
        status: 429,
        headers: [("retry-after".into(), "30".into())].into(),
        ..ReportRequest::default()
    };
    rig.call(Call::Report(refused)).unwrap();
    assert_eq!(rig.ask(ask()).verdict(), Verdict::Throttle);
}

#[test]
fn expiry_frees_the_slot_and_keeps_the_cost_unless_the_lease_is_renewed() {
    let mut rig = Rig::new(POOLS);
    let mut both = critical(FIXED, 3.0);
    both.costs.insert(SLOTS.into(), 1.0);
    let (lost, lease_id) = (rig.lease(both.clone()), rig.lease(both));
    rig.wait(50.0);
    let lease_ttl = None;
    rig.call(Call::Renew(RenewRequest {
        lease_id,
        lease_ttl,
    }))
    .unwrap();
    rig.wait(20.0);
    assert_eq!((rig.remaining(FIXED), rig.remaining(SLOTS)), (4.0, 9.0));
    assert!(!rig.cancel(&lost));
    assert!(rig.report(&lost, &[(FIXED, 1.0)]));
    assert_eq!((rig.remaining(FIXED), rig.remaining(SLOTS)), (6.0, 9.0));
}

#[test]
fn a_lease_open_at_the_reset_counts_in_the_new_window_even_if_the_daemon_was_down() {
    let mut rig = Rig::new(POOLS);
    rig.spend(critical(FIXED, 5.0));
    rig.wait(90.0);
    let lease = rig.lease(critical(FIXED, 4.0));
    rig.restart(80.0);
    assert_eq!(rig.remaining(FIXED), 6.0);
    rig.report(&lease, &[(FIXED, 1.0)]);
    assert_eq!(rig.remaining(FIXED), 9.0);
}

#[test]
fn a_lease_that_nobody_reports_counts_in_one_more_window_only() {
    let mut rig = Rig::new(&POOLS.replace("100s", "2s"));
    let lease = rig.lease(critical(FIXED, 10.0));
    rig.wait(2.0);
    assert_eq!(rig.remaining(FIXED), 0.0);
    rig.wait(2.0);
    rig.spend(critical(FIXED, 10.0));
    rig.cancel(&lease);
    assert_eq!(rig.remaining(FIXED), 0.0);
}

#[test]
fn neither_a_clock_step_back_nor_an_edit_creates_quota() {
    let mut rig = Rig::new(POOLS);
    rig.spend(critical(FIXED, 10.0));
    rig.restart(-1000.0);
    rig.reload("");
    rig.reload(&POOLS.replace("limit = 10", "limit = 12"));
    assert_eq!(rig.remaining(FIXED), 2.0);
    let times: Vec<_> = rig
        .events
        .iter()
        .map(|e| e.time.unwrap().as_micros())
        .collect();
    assert!(times.is_sorted());
}

#[test]
fn a_waiter_is_served_when_capacity_returns_and_not_if_it_left() {
    let mut rig = Rig::new(POOLS);
    let lease = rig.lease(critical(SLOTS, 10.0));
    let [gone, large, small] =
        [6.0, 10.0, 1.0].map(|cost| rig.submit(Call::Ask(patient(30, critical(SLOTS, cost)))));
    rig.send(Command::Abandon(gone));
    rig.wait(2.0);
    rig.report(&lease, &[]);
    assert_eq!(rig.answer(large).unwrap().1.verdict(), Verdict::Approve);
    assert_eq!(rig.pool(SLOTS).waiters, 1);
    rig.send(Command::Drain);
    assert_eq!(rig.answer(small).unwrap().1.verdict(), Verdict::Throttle);
    assert!(rig.answer(gone).is_none());
}

#[test]
fn a_dry_run_records_nothing() {
    let mut rig = Rig::new(POOLS);
    let logged = rig.events.len();
    let response = rig.ask(AskRequest {
        dry_run: true,
        ..critical(FIXED, 3.0)
    });
    assert_eq!(
        (response.verdict(), &*response.lease_id),
        (Verdict::Approve, "")
    );
    assert_eq!(rig.events.len(), logged);
}

#[test]
fn expired_leases_are_remembered_for_an_hour_and_then_forgotten() {
    let mut rig = Rig::new(POOLS);
    let ask = |id: &str| with_id(id, critical(SLOTS, 1.0));
    let [early, late] = ["early", "late"].map(|id| rig.lease(ask(id)));
    rig.wait(3599.0);
    rig.lease(ask("within the hour"));
    assert!(rig.report(&early, &[]));
    for hour in ["second", "third"] {
        rig.wait(3700.0);
        rig.lease(ask(hour));
    }
    rig.wait(61.0);
    assert!(!rig.report(&late, &[]));
}
