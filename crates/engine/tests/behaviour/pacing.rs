//! Fair shares, and waits that are honest and spread out.

use forepace_engine::Call;
use forepace_proto::{AskRequest, Verdict};

use crate::{
    crowd::{Caller, POOL, burst, pool, run, wait_of},
    rig::{Rig, intent, patient},
};

fn greedy(identity: &str) -> Caller {
    Caller::new(intent(identity, POOL, 1.0), 0.01)
}

/// A pool whose first half is gone, so that it is paced from now on.
fn half_spent(more: &str) -> Rig {
    let mut rig = Rig::new(&pool(1000, "100s", more));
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
    assert_eq!((callers[1].slowed, callers[2].slowed), (0, 0));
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
    assert!(
        served.abs_diff(polite[0].served) < 15,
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
fn a_lasting_backlog_is_paced_through_resets_until_it_ends() {
    let mut rig = Rig::new(&pool(200, "20s", "aligned = true"));
    let mut callers = [greedy("a")];
    let served: Vec<_> = (0..4)
        .map(|_| [2.0, 18.0].map(|seconds| run(&mut rig, &mut callers, seconds)[0]))
        .collect();
    for (window, [early, late]) in served.into_iter().enumerate() {
        assert_eq!(early >= 100, window < 2, "window {window}: {early}");
        assert!(early + late >= 196, "window {window}: {early} and {late}");
    }
    rig.wait(25.0);
    assert_eq!(burst(&mut rig, &intent("a", POOL, 1.0), 100), 100);
}

#[test]
fn many_identities_in_the_queue_do_not_come_due_together() {
    let mut rig = half_spent("");
    let ask = |n: u32| intent(&format!("agent-{n}"), POOL, 1.0);
    for n in 0..100 {
        rig.spend(ask(n));
    }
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
    assert!(by_second.iter().all(|count| *count <= 20), "{by_second:?}");
}

#[test]
fn a_burst_does_not_empty_a_rolling_window_until_it_comes_back() {
    let mut rig = Rig::new(&pool(200, "20s", "kind = 'rolling'"));
    let mut callers = [
        greedy("noisy"),
        Caller::new(intent("quiet", POOL, 1.0), 1.0),
    ];
    let served = [(); 30].map(|()| run(&mut rig, &mut callers, 2.0).iter().sum::<u32>());
    assert!(served.iter().all(|count| *count >= 2), "{served:?}");
    assert!(served.iter().sum::<u32>() >= 580, "{served:?}");
    assert!(callers[1].served >= 55, "{}", callers[1].served);
}
