//! A money budget holds, and holds up no call for longer than it must.

use forepace_engine::Call;
use forepace_proto::{AdjustRequest, AskRequest, Verdict};
use rand::{RngExt, SeedableRng};

use super::{PRICES, chat, daily, tokens, worth};
use crate::{
    crowd::wait_of,
    rig::{Rig, intent, patient},
};

#[test]
fn parallel_calls_stay_under_the_cap_and_use_most_of_it() {
    for seed in 0..8 {
        let (mut rig, mut random) = (Rig::new(&daily(5.0)), rand_pcg::Pcg64::seed_from_u64(seed));
        let (mut asked, mut running, mut bill) = (Vec::new(), Vec::new(), 0.0);
        let mut unasked = 200;
        while unasked + asked.len() + running.len() > 0 {
            while unasked > 0 && asked.len() + running.len() < 32 {
                asked.push(rig.submit(Call::Ask(patient(600, chat("big", 1000.0, Some(8192.0))))));
                unasked -= 1;
            }
            rig.wait(0.5);
            asked.retain(|caller| {
                let Some((_, answer)) = rig.answer(*caller) else {
                    return true;
                };
                // Nobody is sent away while its worst case could still be paid for.
                match answer.verdict() {
                    Verdict::Approve => running.push(answer.lease_id),
                    _ => assert!(bill + 0.08442 > 5.0, "{bill}: {}", answer.reason),
                }
                false
            });
            for lease in running
                .extract_if(.., |_| random.random_bool(0.3))
                .collect::<Vec<_>>()
            {
                let output = f64::from(random.random_range(100..=8192));
                rig.finish(&lease, 200, Some(tokens(1000.0, output)));
                bill += 0.0025 + output / 1e5;
            }
        }
        assert!((4.9..=5.0).contains(&bill), "{bill}");
        assert!((rig.total() - bill).abs() < 1e-9 && (rig.holder().spent - bill).abs() < 1e-6);
    }
}

#[test]
fn a_call_waits_for_open_reservations_and_not_for_tomorrow() {
    let mut rig = Rig::new(&daily(1.0));
    let first = rig.lease(worth(0.7));
    let holder = rig.holder();
    assert_eq!(
        (holder.spent, holder.reserved, holder.remaining),
        (0.0, 0.7, 0.3)
    );
    let refusal = rig.ask(worth(0.7));
    assert!(wait_of(&refusal) <= 1.0);
    assert!(
        refusal
            .reason
            .ends_with("0.70 is reserved until other calls end"),
        "{}",
        refusal.reason
    );

    rig.wait(5.0);
    let waiter = rig.submit(Call::Ask(patient(60, worth(0.7))));
    rig.wait(20.25);
    rig.pay(&first, 0.1);
    let (at, second) = rig.answer(waiter).unwrap();
    assert_eq!((at, second.verdict()), (25.25, Verdict::Approve));

    let waiter = rig.submit(Call::Ask(patient(60, worth(0.7))));
    rig.pay(&second.lease_id, 0.7);
    let (_, third) = rig.answer(waiter).unwrap();
    assert!(wait_of(&third) > 15.0 * 3600.0, "{}", third.reason);
    assert_eq!(
        rig.holder().forecast_text,
        "a is too near 1 USD for a call that may cost 0.70 USD"
    );
    rig.lease(worth(0.2));
}

#[test]
fn calls_that_queue_for_a_pool_send_nobody_away_until_tomorrow() {
    let pool = "[pools.'openai/big/requests']\nlimit = 1\nwindow = '1s'\n";
    let mut rig = Rig::new(&format!("{}{pool}", daily(1.0)));
    let mut asked =
        Vec::from_iter((0..20).map(|_| rig.submit(Call::Ask(patient(600, worth(0.3))))));
    for _ in 0..100 {
        rig.wait(0.5);
        asked.retain(|caller| {
            let Some((_, answer)) = rig.answer(*caller) else {
                return true;
            };
            assert_eq!(answer.verdict(), Verdict::Approve, "{}", answer.reason);
            rig.pay(&answer.lease_id, 0.01);
            false
        });
    }
    assert_eq!((asked.len(), rig.total()), (0, 0.2));
}

#[test]
fn refused_callers_that_never_come_back_hold_up_nobody_for_long() {
    let hourly = |money| daily(money).replace("'day'", "'1h'");
    let mut rig = Rig::new(&hourly(1.0));
    rig.spend(worth(1.0));
    for number in 0..200 {
        let request_id = number.to_string();
        assert_eq!(
            wait_of(&rig.ask(AskRequest {
                request_id,
                ..worth(0.3)
            })),
            3600.0
        );
    }
    rig.reload(&hourly(1.5));
    assert_eq!(rig.spend(worth(0.25)).verdict(), Verdict::Approve);

    rig.wait(3590.0);
    let waiter = rig.submit(Call::Ask(patient(60, worth(0.4))));
    rig.wait(12.0);
    assert_eq!(rig.answer(waiter).unwrap().1.verdict(), Verdict::Approve);
}

#[test]
fn small_calls_do_not_starve_a_large_one() {
    let mut rig = Rig::new(&daily(1.0));
    let running = rig.lease(worth(0.3));
    let large = rig.submit(Call::Ask(patient(60, worth(0.9))));
    let small = rig.submit(Call::Ask(patient(60, worth(0.3))));
    rig.wait(3.0);
    assert!(rig.answer(small).is_none());
    rig.pay(&running, 0.01);
    let (_, large) = rig.answer(large).unwrap();
    rig.pay(&large.lease_id, 0.01);
    assert_eq!(rig.answer(small).unwrap().1.verdict(), Verdict::Approve);
}

#[test]
fn a_call_with_no_output_cap_reserves_the_default() {
    let mut rig = Rig::new(&daily(1.0));
    rig.lease(chat("big", 0.0, None));
    assert_eq!(rig.holder().reserved, 0.16384);
    rig.reload(&format!(
        "{}[money]\ndefault_output_tokens = 2e5",
        daily(1.0)
    ));
    let denial = rig.ask(chat("big", 0.0, None));
    assert_eq!(denial.verdict(), Verdict::Deny);
    assert!(
        denial.reason.contains("money.default_output_tokens"),
        "{}",
        denial.reason
    );
}

#[test]
fn an_overshoot_is_shown_and_stops_all_but_free_calls() {
    let mut rig = Rig::new(&format!(
        "{}[prices.'openai/free']\ninput = 0\noutput = 0",
        daily(1.0)
    ));
    let lease = rig.lease(chat("big", 0.0, None));
    rig.pay(&lease, 3.5);
    let holder = rig.holder();
    assert_eq!(
        (holder.spent, holder.overshoot, holder.remaining),
        (3.5, 2.5, 0.0)
    );
    assert!(rig.ask(worth(0.01)).reason.contains("has spent 3.50 of 1"));
    rig.lease(chat("free", 10.0, None));
}

#[test]
fn a_model_with_no_price_is_denied_only_under_a_money_budget() {
    let config = daily(1.0).replace("'*'", "'a'");
    let mut rig = Rig::new(&format!("{config}[prices.'openai/embed']\ninput = 1"));
    for (ask, key) in [
        (chat("new", 1.0, None), "[prices.\"openai/new\"]"),
        (
            chat("embed", 1.0, None),
            "add `output` to [prices.\"openai/embed\"]",
        ),
        (
            intent("a", "openai/new/tokens", 1.0),
            "[prices.\"openai/new\"]",
        ),
    ] {
        let denial = rig.ask(ask.clone());
        assert_eq!(denial.verdict(), Verdict::Deny);
        assert!(denial.reason.contains(key), "{}", denial.reason);
        let identity = "b".into();
        rig.spend(AskRequest { identity, ..ask });
    }
    let mut embedding = chat("embed", 1000.0, None);
    embedding.call.as_mut().unwrap().route = "/v1/embeddings".into();
    rig.lease(embedding);
    rig.lease(intent("a", "github/core", 1.0));
    assert_eq!(rig.holder().reserved, 0.001);
}

#[test]
fn everybody_can_share_one_budget() {
    let pool = "[pools.'acme/requests']\nlimit = 99\nwindow = '1h'\n";
    for (keys, ask) in [
        ("money = 1", worth(0.4)),
        (
            "pool = 'acme/requests'\nlimit = 2",
            intent("", "acme/requests", 1.0),
        ),
    ] {
        let mut rig = Rig::new(&format!(
            "{PRICES}{pool}[[budgets]]\nwindow = 'day'\n{keys}"
        ));
        let answers = ["x", "y", "z"].map(|identity| {
            let identity = identity.into();
            rig.spend(AskRequest {
                identity,
                ..ask.clone()
            })
        });
        let verdicts = answers.each_ref().map(|answer| answer.verdict());
        assert_eq!(
            verdicts,
            [Verdict::Approve, Verdict::Approve, Verdict::Throttle]
        );
        assert!(
            answers[2].reason.contains("the shared "),
            "{}",
            answers[2].reason
        );
        assert_eq!(rig.holder().name, "(everybody)");
    }
}

#[test]
fn a_reservation_stays_in_the_window_in_which_it_was_made() {
    let mut rig = Rig::new(&daily(1.0));
    rig.wait(16.0 * 3600.0 - 10.0);
    let yesterdays = rig.lease(worth(0.9));
    rig.wait(20.0);
    let todays = rig.lease(worth(0.6));
    rig.pay(&yesterdays, 0.1);
    assert_eq!((rig.holder().spent, rig.holder().reserved), (0.0, 0.6));
    rig.pay(&todays, 0.5);
    assert_eq!((rig.holder().spent, rig.holder().reserved), (0.5, 0.0));
}

#[test]
fn an_adjustment_leaves_open_reservations_in_place() {
    let mut rig = Rig::new(&daily(1.0));
    let lease = rig.lease(worth(0.5));
    let adjust = AdjustRequest {
        identity: "a".into(),
        used: Some(0.25),
        ..AdjustRequest::default()
    };
    rig.operate(|engine, now, out| engine.adjust(adjust, now, out));
    rig.pay(&lease, 0.125);
    assert_eq!((rig.holder().spent, rig.holder().reserved), (0.375, 0.0));
}

#[test]
fn every_kind_of_window_counts_money() {
    for kind in ["fixed", "rolling", "bucket"] {
        let budget = format!("[[budgets]]\nmoney = 1\nwindow = '1h'\nkind = '{kind}'");
        let mut rig = Rig::new(&format!("{PRICES}{budget}"));
        let first = rig.lease(worth(0.8));
        let waiter = rig.submit(Call::Ask(patient(5, worth(0.8))));
        rig.pay(&first, 0.1);
        let (_, second) = rig.answer(waiter).unwrap();
        rig.pay(&second.lease_id, 0.8);
        assert!(wait_of(&rig.ask(worth(0.8))) > 2000.0, "{kind}");
    }
}
