//! Failures that people have reported of other limiters.

use forepace_engine::Call;
use forepace_proto::{ReportRequest, Urgency, Verdict};

use crate::{
    crowd::{Caller, POOL, burst, pool, run, wait_of},
    rig::{Rig, intent, patient, urgent},
};

/// <https://github.com/BerriAI/litellm/issues/18730>
#[test]
fn concurrent_calls_do_not_all_pass_the_same_check() {
    let mut rig = Rig::new(&pool(1000, "1m", ""));
    let answers: Vec<_> = (0..5).map(|_| rig.ask(intent("a", POOL, 400.0))).collect();
    let verdicts: Vec<_> = answers.iter().map(|answer| answer.verdict()).collect();
    assert_eq!(verdicts[..2], [Verdict::Approve; 2]);
    assert_eq!(verdicts[2..], [Verdict::Throttle; 3]);

    rig.report(&answers[0].lease_id, &[(POOL, 100.0)]);
    rig.report(&answers[1].lease_id, &[]);
    assert_eq!(rig.remaining(POOL), 500.0);
    assert_eq!(burst(&mut rig, &intent("a", POOL, 400.0), 3), 1);
}

/// <https://github.com/BerriAI/litellm/issues/27955>
#[test]
fn callers_that_vanish_give_their_slots_back() {
    let more = "[pools.'acme/slots']\nlimit = 2\nkind = 'concurrency'\n[policy]\nlease_ttl = '30s'";
    let mut rig = Rig::new(&pool(100, "1h", more));
    let call = |identity| {
        let mut ask = intent(identity, POOL, 10.0);
        ask.costs.insert("acme/slots".into(), 1.0);
        ask
    };
    let lost = [rig.lease(call("a")), rig.lease(call("b"))];
    for _ in 0..30 {
        assert_eq!(rig.ask(call("c")).verdict(), Verdict::Throttle);
        rig.wait(1.0);
    }
    rig.lease(call("c"));
    assert_eq!(rig.remaining(POOL), 70.0);

    rig.wait(20.0);
    assert!(rig.report(&lost[0], &[(POOL, 4.0)]));
    assert!(!rig.report(&lost[0], &[(POOL, 4.0)]));
    assert_eq!(
        (rig.remaining(POOL), rig.remaining("acme/slots")),
        (76.0, 1.0)
    );
}

/// <https://github.com/envoyproxy/ratelimit/issues/1060>
#[test]
fn a_refused_call_spends_no_shared_quota() {
    let budget = "[[budgets]]\npool = 'acme/requests'\nidentity = '*'\nlimit = 5\nwindow = '1m'";
    let mut rig = Rig::new(&pool(100, "1m", budget));
    assert_eq!(burst(&mut rig, &intent("a", POOL, 1.0), 200), 5);
    assert_eq!(rig.remaining(POOL), 95.0);
    rig.lease(intent("b", POOL, 1.0));
}

/// <https://github.com/Azure/azure-sdk-for-net/issues/38052>
#[test]
fn a_cost_that_can_never_fit_is_denied_at_once() {
    let mut rig = Rig::new(&pool(8000, "1m", ""));
    let answer = rig.ask(patient(600, intent("a", POOL, 12_000.0)));
    assert_eq!(answer.verdict(), Verdict::Deny);
    assert!(
        answer.reason.contains("too large") && answer.reason.contains("8000"),
        "{}",
        answer.reason
    );
    rig.lease(intent("a", POOL, 500.0));
}

#[test]
fn the_refusal_of_a_call_that_could_never_fit_does_not_close_the_pool_for_a_day() {
    let mut rig = Rig::new(&pool(8000, "1m", ""));
    let refused = ReportRequest {
        provider: "acme".into(),
        costs: [(POOL.into(), 12_000.0)].into(),
        status: 429,
        headers: [("retry-after".into(), "86400".into())].into(),
        ..ReportRequest::default()
    };
    rig.call(Call::Report(refused)).unwrap();
    rig.wait(60.0);
    rig.lease(intent("a", POOL, 500.0));
}

/// <https://github.com/BerriAI/litellm/issues/361>
#[test]
fn waiters_get_paced_turns_and_one_who_cannot_wait_is_told_at_once() {
    let mut rig = Rig::new(&pool(120, "1m", "kind = 'bucket'"));
    rig.spend(intent("earlier", POOL, 120.0));
    let ask = |agent: u32, seconds| patient(seconds, intent(&agent.to_string(), POOL, 1.0));
    let waiters: Vec<_> = (1..=6)
        .map(|agent| rig.submit(Call::Ask(ask(agent, 10))))
        .collect();
    assert_eq!(wait_of(&rig.ask(ask(7, 1))), 3.5);

    rig.wait(10.0);
    for (waiter, turn) in waiters.into_iter().zip([0.5, 1.0, 1.5, 2.0, 2.5, 3.0]) {
        let (at, answer) = rig.answer(waiter).unwrap();
        assert_eq!((at, answer.verdict()), (turn, Verdict::Approve));
    }
}

/// <https://github.com/anthropics/claude-code/issues/47157>
#[test]
fn a_running_task_finishes_on_the_reserve_and_a_new_batch_waits() {
    let mut rig = Rig::new(&pool(100, "5h", "reserve = { high = '15%' }"));
    for minute in 0..=210 {
        rig.wait(if minute == 0 { 0.0 } else { 60.0 });
        let used = ReportRequest {
            provider: "acme".into(),
            identity: "refactor".into(),
            costs: [(POOL.into(), if minute == 0 { 4.0 } else { 0.4 })].into(),
            ..ReportRequest::default()
        };
        rig.call(Call::Report(used)).unwrap();
    }
    rig.wait(1.0);
    assert_eq!(rig.remaining(POOL), 12.0);

    let deferred = rig.ask(intent("batch", POOL, 1.0));
    assert!((5399.0..5410.0).contains(&wait_of(&deferred)));
    let (_, minutes) = deferred.reason.split_once("runs out in about ").unwrap();
    let minutes: u32 = minutes.split_once(" min").unwrap().0.parse().unwrap();
    assert!((25..=35).contains(&minutes), "{}", deferred.reason);
    assert!(
        deferred.reason.contains("demand is from refactor"),
        "{}",
        deferred.reason
    );
    rig.lease(urgent(Urgency::High, intent("refactor", POOL, 1.0)));
}

/// <https://github.com/BerriAI/litellm-docs/pull/735>
#[test]
fn an_idle_share_is_lent_and_comes_back_within_a_minute() {
    let weights = "kind = 'bucket'\n[identities]\ninteractive.weight = 60\nbatch.weight = 40";
    let mut rig = Rig::new(&pool(1000, "1m", weights));
    let mut callers =
        ["batch", "interactive"].map(|name| Caller::new(intent(name, POOL, 10.0), 0.01));
    run(&mut rig, &mut callers[..1], 240.0);
    assert!(run(&mut rig, &mut callers[..1], 60.0)[0] >= 97);

    run(&mut rig, &mut callers, 60.0);
    let served = run(&mut rig, &mut callers, 60.0);
    assert!(
        (38..=42).contains(&served[0]) && (58..=62).contains(&served[1]),
        "{served:?}"
    );
}

#[test]
fn a_call_that_was_refused_as_too_large_costs_nothing_whatever_its_report_says() {
    let mut rig = Rig::new("pools.'a/tokens' = { limit = 8000, window = '1m' }");
    let report = forepace_proto::ReportRequest {
        provider: "a".into(),
        costs: [("a/tokens".into(), 12_000.0)].into(),
        status: 429,
        headers: [("retry-after".into(), "86400".into())].into(),
        ..Default::default()
    };
    rig.call(Call::Report(report)).unwrap();
    rig.lease(intent("a", "a/tokens", 500.0));
    assert_eq!(rig.remaining("a/tokens"), 7500.0);
}
