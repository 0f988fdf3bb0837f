//! The order in which waiters are served.

use forepace_engine::{Call, CallerId, Command};
use forepace_proto::{AskRequest, Urgency, Verdict};

use crate::{
    crowd::{Caller, POOL, pool, run, wait_of},
    rig::{Rig, intent, patient, urgent},
};

/// An empty bucket that regains 1 a second. With no rules, only the queue decides.
fn empty_bucket(more: &str) -> Rig {
    let mut rig = Rig::new(&pool(
        60,
        "1m",
        &format!("kind = 'bucket'\n[policy]\nbuiltin = false\n{more}"),
    ));
    rig.spend(intent("earlier", POOL, 60.0));
    rig
}

fn join(rig: &mut Rig, ask: AskRequest) -> CallerId {
    rig.submit(Call::Ask(patient(100, ask)))
}

fn approved_at(rig: &mut Rig, waiter: CallerId) -> f64 {
    let (at, answer) = rig.answer(waiter).unwrap();
    assert_eq!(answer.verdict(), Verdict::Approve, "{}", answer.reason);
    at
}

#[test]
fn the_more_urgent_go_first() {
    let mut rig = empty_bucket("");
    let waiters = [
        Urgency::Background,
        Urgency::Normal,
        Urgency::Critical,
        Urgency::High,
    ]
    .map(|urgency| join(&mut rig, urgent(urgency, intent("a", POOL, 1.0))));
    rig.wait(5.0);
    assert_eq!(
        waiters.map(|waiter| approved_at(&mut rig, waiter)),
        [4.0, 3.0, 1.0, 2.0]
    );
}

#[test]
fn identities_take_turns_by_weight_whoever_came_first() {
    let mut rig = empty_bucket("[identities.heavy]\nweight = 2");
    let lines =
        ["light", "heavy"].map(|name| [(); 20].map(|()| join(&mut rig, intent(name, POOL, 1.0))));
    rig.wait(15.0);
    let served = lines.map(|line| {
        line.iter()
            .filter(|waiter| rig.answers.contains_key(waiter))
            .count()
    });
    assert_eq!(served, [5, 10]);
}

#[test]
fn small_intents_do_not_starve_a_large_one() {
    let mut rig = empty_bucket("");
    let large = join(&mut rig, intent("large", POOL, 30.0));
    for second in 0..31 {
        rig.spend(intent("impatient", POOL, 1.0));
        join(&mut rig, intent(&format!("small-{second}"), POOL, 1.0));
        rig.wait(1.0);
    }
    assert_eq!(approved_at(&mut rig, large), 30.0);
}

#[test]
fn a_large_intent_gets_its_turn_beside_a_caller_who_does_not_queue() {
    let mut rig = Rig::new(&pool(600, "1m", "kind = 'bucket'"));
    let mut small = [Caller::new(intent("small", POOL, 5.0), 0.01)];
    run(&mut rig, &mut small, 30.0);
    let large = join(&mut rig, intent("large", POOL, 300.0));
    run(&mut rig, &mut small, 35.0);
    assert!(approved_at(&mut rig, large) <= 61.0);
}

#[test]
fn one_who_leaves_is_not_charged_and_the_rest_move_up() {
    let mut rig = empty_bucket("");
    let (first, second) = (
        join(&mut rig, intent("a", POOL, 10.0)),
        join(&mut rig, intent("b", POOL, 2.0)),
    );
    assert_eq!(wait_of(&rig.ask(intent("c", POOL, 1.0))), 13.0);
    rig.send(Command::Abandon(first));
    rig.wait(20.0);
    assert_eq!(approved_at(&mut rig, second), 2.0);
    assert_eq!((rig.answer(first), rig.remaining(POOL)), (None, 18.0));
}

#[test]
fn a_waiter_that_is_overtaken_is_told_as_soon_as_its_wait_grows_too_long() {
    let mut rig = empty_bucket("");
    let waiter = rig.submit(Call::Ask(patient(10, intent("a", POOL, 5.0))));
    join(&mut rig, urgent(Urgency::High, intent("b", POOL, 30.0)));
    rig.wait(10.0);
    let (at, answer) = rig.answer(waiter).unwrap();
    assert!(
        at <= 5.0 && at + wait_of(&answer) == 35.0,
        "{at}: {answer:?}"
    );
}

#[test]
fn a_waiter_for_its_own_budget_holds_nobody_up() {
    let budget = "[[budgets]]\npool = 'acme/requests'\nidentity = 'a'\nlimit = 10\nwindow = '1m'";
    let mut rig = Rig::new(&pool(
        25,
        "1h",
        &format!("[policy]\nbuiltin = false\n{budget}"),
    ));
    rig.spend(intent("a", POOL, 10.0));
    let waiter = join(&mut rig, intent("a", POOL, 10.0));
    let borrowed = rig.lease(intent("b", POOL, 15.0));
    rig.cancel(&borrowed);
    rig.wait(70.0);
    assert!((60.0..64.0).contains(&approved_at(&mut rig, waiter)));
}
