//! Paces that an operator asks for, fair shares, and waits that are honest and spread out.

use forepace_engine::Call;
use forepace_proto::{AskRequest, Verdict};

use crate::{
    crowd::{Caller, POOL, burst, pool, run, wait_of},
    rig::{Rig, intent, patient},
};

fn greedy(identity: &str) -> Caller {
    Caller::new(intent(identity, POOL, 1.0), 0.01)
}

const SPREAD: &str = "[[rules]]
name = 'spread'
when = 'pool.utilization >= 0.5'
action = 'throttle'
wait = 'pace'";

/// A pool whose first half is gone, and whose operator has the rest spread evenly.
fn half_spent(more: &str) -> Rig {
    let mut rig = Rig::new(&pool(1000, "100s", &format!("{more}\n{SPREAD}")));
    assert_eq!(burst(&mut rig, &intent("earlier", POOL, 10.0), 50), 50);
    rig
}

#[test]
fn identities_share_by_weight_however_many_workers_they_have() {
    let mut rig = half_spent("[identities.a]\nweight = 3");
    let mut callers = ["a", "b", "b", "b", "b", "b"].map(greedy);
    let served = run(&mut rig, &mut callers, 99.0);
    let (a, b) = (served[0], served[1..].iter().sum::<u32>());
    assert!(
        (355..=385).contains(&a) && (115..=140).contains(&b),
        "{a} and {b}"
    );
}

#[test]
fn the_noisy_one_is_slowed_and_the_quiet_ones_are_not() {
    let mut rig = half_spent("");
    let quiet = |name| Caller::new(intent(name, POOL, 1.0), 2.0);
    let mut callers = [greedy("noisy"), quiet("a"), quiet("b")];
    let served = run(&mut rig, &mut callers, 99.0);
    // Nothing is kept for an identity before its first call.
    assert!(callers[1].slowed <= 1 && callers[2].slowed <= 1);
    assert!(served[0] >= 385, "{served:?}");
}

#[test]
fn the_workers_of_one_identity_are_given_turns_that_hold() {
    let mut rig = half_spent("");
    let mut workers: Vec<_> = (0..20).map(|_| greedy("a")).collect();
    let served = run(&mut rig, &mut workers, 90.0);
    let again: u32 = workers.iter().map(|worker| worker.turned_away_again).sum();
    assert!(again < 20, "{again} of {served:?}");
    assert!(served.iter().all(|count| *count >= 15), "{served:?}");
}

#[test]
fn a_caller_that_ignores_its_waits_gets_no_more_and_no_less() {
    let mut rig = half_spent("");
    let (mut polite, mut served) = ([greedy("polite")], 0);
    for call in 0..900 {
        served += burst(
            &mut rig,
            &AskRequest {
                request_id: call.to_string(),
                ..intent("rude", POOL, 1.0)
            },
            1,
        ) as u32;
        run(&mut rig, &mut polite, 0.1);
    }
    // Its first 32 asks are given firm times, before it is seen not to wait.
    assert!(
        served.abs_diff(polite[0].served) < 32,
        "{served} and {}",
        polite[0].served
    );
}

#[test]
fn a_reset_lets_those_who_waited_for_it_go_one_after_another() {
    let mut rig = Rig::new(&pool(100, "1m", ""));
    rig.spend(intent("earlier", POOL, 100.0));
    let ask = |n: u32| AskRequest {
        request_id: n.to_string(),
        ..intent("a", POOL, 1.0)
    };
    let waits: Vec<_> = (0..40).map(|n| wait_of(&rig.ask(ask(n)))).collect();
    assert!(
        waits[0] >= 60.0 && waits.is_sorted_by(|a, b| b - a > 0.02),
        "{waits:?}"
    );
    assert_eq!(
        wait_of(&rig.ask(ask(7))),
        waits[7],
        "asking again loses no place"
    );

    let mut elapsed = 0.0;
    for (n, wait) in (0..).zip(waits) {
        rig.wait(wait - std::mem::replace(&mut elapsed, wait));
        rig.lease(ask(n));
    }
}

#[test]
fn many_identities_in_the_queue_do_not_come_due_together() {
    let mut rig = half_spent("");
    let ask = |n: u32| intent(&format!("agent-{n}"), POOL, 1.0);
    let waiters: Vec<_> = (0..100)
        .map(|n| rig.submit(Call::Ask(patient(90, ask(n)))))
        .collect();
    rig.wait(90.0);
    let mut by_second = [0; 91];
    for waiter in waiters {
        let (at, answer) = rig.answer(waiter).unwrap();
        assert_eq!(answer.verdict(), Verdict::Approve);
        by_second[at as usize] += 1;
    }
    // The pace is 5 a second, and may run 5 s ahead.
    assert!(
        by_second[0] <= 35 && by_second[1..].iter().all(|count| *count <= 10),
        "{by_second:?}"
    );
}

#[test]
fn a_quiet_identity_keeps_its_share_of_a_fixed_window_beside_a_greedy_one() {
    let mut rig = Rig::new(&pool(200, "20s", ""));
    let quiet = Caller::new(intent("quiet", POOL, 1.0), 1.0);
    let mut callers = [greedy("noisy"), quiet];
    run(&mut rig, &mut callers, 40.0);
    let served = run(&mut rig, &mut callers, 100.0);
    assert!(
        served[1] >= 90 && served[0] + served[1] >= 980,
        "{served:?}"
    );
}

#[test]
fn greedy_identities_share_any_kind_of_window_by_weight() {
    for kind in ["fixed", "rolling", "bucket"] {
        let more = format!("kind = '{kind}'\n[identities.a]\nweight = 3");
        let mut rig = Rig::new(&pool(200, "20s", &more));
        let mut callers = ["a", "b", "b", "b", "b", "b"].map(greedy);
        // A rolling window gives back in bursts, which one worker must be quick enough to take.
        callers[0] = Caller::new(intent("a", POOL, 1.0), 0.001);
        run(&mut rig, &mut callers, 40.0);
        let served = run(&mut rig, &mut callers, 200.0);
        let (a, b) = (served[0], served[1..].iter().sum::<u32>());
        assert!(
            a + b >= 1900 && (2 * b..=4 * b).contains(&a),
            "{kind}: {a} and {b}"
        );
    }
}
