//! Described calls: their estimates and their settlement.

use forepace_proto::{CallUsage, Urgency};

use super::*;
use crate::rig::{intent, patient, urgent};

pub(super) const CHAT: &str = "/v1/chat/completions";

pub(super) fn chat(model: &str, prompt_tokens: f64, cap: f64) -> CallDescription {
    CallDescription {
        prompt_tokens,
        max_output_tokens: Some(cap),
        ..described("openai", CHAT, model)
    }
}

pub(super) fn message(model: &str) -> CallDescription {
    CallDescription {
        prompt_tokens: 100.0,
        max_output_tokens: Some(4096.0),
        ..described("anthropic", "/v1/messages", model)
    }
}

pub(super) fn used(input: f64, output: f64) -> CallUsage {
    CallUsage {
        input_tokens: Some(input),
        output_tokens: Some(output),
        ..CallUsage::default()
    }
}

pub(super) fn tokens(limit: u32, remaining: u32) -> Said {
    (status(200).header("x-ratelimit-limit-tokens", limit))
        .header("x-ratelimit-remaining-tokens", remaining)
}

impl Rig {
    /// What the intent would reserve in each pool.
    #[track_caller]
    fn reserved(&mut self, ask: AskRequest) -> Vec<(String, f64)> {
        let lease = self.lease(ask);
        let decided = self
            .events
            .iter()
            .rev()
            .find_map(|event| match &event.kind {
                Some(Kind::IntentDecided(decided)) => Some(decided.costs.clone()),
                _ => None,
            });
        self.cancel(&lease);
        let costs = decided.unwrap().into_iter();
        costs.map(|cost| (cost.pool_id, cost.amount)).collect()
    }

    #[track_caller]
    pub(super) fn reserved_in(&mut self, dimension: &str, ask: AskRequest) -> f64 {
        let mut costs = self.reserved(ask).into_iter();
        costs.find(|(id, _)| id.ends_with(dimension)).unwrap().1
    }

    #[track_caller]
    pub(super) fn pools_of(&mut self, call: CallDescription) -> Vec<String> {
        let costs = self.reserved(ask_for(call)).into_iter();
        let ids = costs.map(|(id, _)| id);
        ids.filter(|id| !id.contains("secondary_limit")).collect()
    }
}

#[test]
fn an_estimate_follows_each_identity_with_a_margin_for_its_spread() {
    let mut rig = Rig::new("");
    let by = |identity: &str| AskRequest {
        identity: identity.into(),
        ..ask_for(message("m"))
    };
    assert_eq!(rig.reserved_in("output_tokens", by("steady")), 500.0);
    for round in 0..10 {
        for (identity, output) in [("steady", 60.0), ("erratic", [20.0, 180.0][round % 2])] {
            let lease = rig.lease(by(identity));
            rig.settle(&lease, status(200).usage(used(120.0, output)));
        }
    }
    rig.restart(1.0);
    assert_eq!(rig.reserved_in("output_tokens", by("steady")), 60.0);
    assert_eq!(rig.reserved_in("input_tokens", by("steady")), 120.0);
    assert_near(rig.reserved_in("output_tokens", by("erratic")), 180.0, 2.0);
    assert_near(
        rig.reserved_in("output_tokens", by("newcomer")),
        145.0,
        10.0,
    );
    assert_eq!(
        rig.reserved_in("output_tokens", ask_for(message("other"))),
        500.0
    );
}

#[test]
fn an_operator_can_set_an_estimate() {
    let mut rig = Rig::new("[[providers.anthropic.estimates]]\nmodel = 'm*'\noutput_tokens = 2000");
    rig.make(message("m1"), status(200).usage(used(100.0, 60.0)));
    assert_eq!(
        rig.reserved_in("output_tokens", ask_for(message("m1"))),
        2000.0
    );
    assert_eq!(
        rig.reserved_in("output_tokens", ask_for(message("n"))),
        500.0
    );
}

#[test]
fn a_waiter_is_approved_on_the_latest_estimate_and_its_repeat_is_no_new_call() {
    let mut rig = Rig::new("");
    let named = AskRequest {
        request_id: "r".into(),
        ..ask_for(message("m"))
    };
    let first = rig.lease(named.clone());
    let leases = [(); 3].map(|()| rig.lease(ask_for(message("m"))));
    let waiter = rig.submit(Call::Ask(patient(60, ask_for(message("m")))));
    rig.settle(&leases[0], status(200).usage(used(100.0, 60.0)));
    assert_eq!(rig.answer(waiter).unwrap().1.verdict(), Verdict::Approve);
    assert_eq!(rig.pool("anthropic/m/output_tokens").leased, 1560.0);
    assert_eq!(rig.lease(named), first);
}

#[test]
fn cached_input_counts_only_where_the_provider_counts_it() {
    let mut rig = Rig::new("");
    let usage = CallUsage {
        cached_input_tokens: Some(1000.0),
        cache_write_tokens: Some(20.0),
        ..used(100.0, 3.0)
    };
    rig.make(message("m"), status(200).usage(usage));
    rig.make(chat("m", 1100.0, 10.0), status(200).usage(usage));
    assert_eq!(rig.spent_by("a", "anthropic/m/input_tokens"), 120.0);
    assert_eq!(rig.spent_by("a", "openai/m/tokens"), 1123.0);
    let recorded = rig.events.iter().rev().find_map(|event| match &event.kind {
        Some(Kind::UsageObserved(observed)) => Some((observed.usage?, observed.call.clone()?)),
        _ => None,
    });
    let (recorded, call) = recorded.unwrap();
    assert_eq!(
        (recorded, &*call.model, call.max_output_tokens),
        (usage, "m", Some(10.0))
    );
}

#[test]
fn a_cache_is_allowed_for_once_replies_show_it_though_no_request_marks_it() {
    let mut rig = Rig::new("");
    let call = || CallDescription {
        prompt_tokens: 10_000.0,
        ..message("m")
    };
    assert_eq!(rig.reserved_in("input_tokens", ask_for(call())), 10_000.0);
    let usage = CallUsage {
        cached_input_tokens: Some(9750.0),
        ..used(250.0, 3.0)
    };
    rig.make(call(), status(200).usage(usage));
    let reserved = rig.reserved_in("input_tokens", ask_for(call()));
    assert!((250.0..=251.0).contains(&reserved), "{reserved}");
}

#[test]
fn a_figure_that_is_missing_keeps_its_estimate() {
    let mut rig = Rig::new("");
    let partial = |output_tokens| CallUsage {
        output_tokens,
        partial: true,
        ..CallUsage::default()
    };
    rig.make(message("cut"), status(0).usage(partial(None)));
    rig.make(message("failed"), status(400));
    rig.make(
        chat("m", 100.0, 50.0),
        status(200).usage(partial(Some(7.0))),
    );
    assert_eq!(rig.spent_by("a", "anthropic/cut/output_tokens"), 500.0);
    assert_eq!(rig.spent_by("a", "anthropic/failed/output_tokens"), 0.0);
    assert_eq!(rig.spent_by("a", "openai/m/tokens"), 107.0);
}

#[test]
fn a_call_that_was_never_asked_for_can_be_described_in_its_report() {
    let mut rig = Rig::new("");
    let Said(mut report) = tokens(9000, 8900).usage(used(90.0, 10.0));
    (report.call, report.identity) = (Some(chat("m", 80.0, 50.0).into()), "a".into());
    rig.call(Call::Report(report)).unwrap();
    assert_eq!(rig.spent_by("a", "openai/m/tokens"), 100.0);
    assert_eq!(rig.remaining("openai/m/tokens"), 8900.0);
}

#[test]
fn a_streams_headers_are_read_while_its_lease_stays_open() {
    let mut rig = Rig::new("");
    let lease = rig.lease(ask_for(chat("m", 100.0, 4000.0)));
    rig.settle(&lease, tokens(60_000, 59_900).in_progress());
    assert_eq!(rig.pool("openai/m/tokens").limit, Some(60_000.0));
    assert_eq!(rig.engine.state().open_leases(), 1);
    rig.wait(20.0);
    rig.settle(&lease, status(200).usage(used(100.0, 700.0)));
    assert_eq!(rig.remaining("openai/m/tokens"), 59_300.0);
}

#[test]
fn what_openai_charges_is_learned_from_its_readings() {
    for (shown, reserved) in [(4000, 4000.0), (100, 150.0)] {
        let mut rig = Rig::new("");
        let said = tokens(60_000, 60_000 - shown).usage(used(100.0, 50.0));
        rig.make(chat("m", 100.0, 4000.0), said);
        assert_eq!(
            rig.reserved_in("tokens", ask_for(chat("m", 100.0, 4000.0))),
            reserved
        );
    }
}

#[test]
fn a_refusal_can_show_that_a_cap_needs_room() {
    let mut rig = Rig::new("");
    let call = || chat("m", 100.0, 4000.0);
    rig.make(call(), tokens(6000, 5900).usage(used(100.0, 50.0)));
    rig.make(
        call(),
        tokens(6000, 1000).status(429).header("retry-after", 1),
    );
    rig.wait(5.0);
    assert!(rig.wait_for(ask_for(call())) > 25.9);
}

#[test]
fn our_own_guess_never_denies_a_call() {
    let budget = "[[budgets]]\npool = 'anthropic/*/output_tokens'\nidentity = '*'\nlimit = 200";
    let mut rig = Rig::new(&format!("{budget}\nwindow = '1m'"));
    rig.round_trip("openai/m/tokens", 10.0, tokens(30_000, 29_990));
    rig.wait(1.0);
    assert_eq!(
        rig.reserved_in("tokens", ask_for(chat("m", 100.0, 32_768.0))),
        600.0
    );
    assert_eq!(
        rig.reserved_in("tokens", ask_for(chat("m", 31_000.0, 10.0))),
        30_000.0
    );
    assert_eq!(
        rig.reserved_in("output_tokens", ask_for(message("m"))),
        200.0
    );
}

#[test]
fn output_may_overdraw_a_bucket_unless_the_work_is_background_or_the_operator_forbids_it() {
    let approved = |config: &str, urgency| {
        let mut rig = Rig::new(config);
        let call = || chat("m", 100.0, 2000.0);
        let lease = rig.lease(ask_for(call()));
        rig.wait(20.0);
        rig.settle(&lease, tokens(6000, 5900).usage(used(100.0, 900.0)));
        rig.wait(60.0);
        let asks = (0..30).map(|_| rig.ask(urgent(urgency, ask_for(call()))));
        asks.filter(|answer| answer.verdict() == Verdict::Approve)
            .count()
    };
    let config = "[providers.openai]\nlearning_calls = 50\n";
    assert_eq!(approved(config, Urgency::Normal), 12);
    assert_eq!(approved(config, Urgency::Background), 6);
    assert_eq!(
        approved(&format!("{config}overdraft = false"), Urgency::Normal),
        6
    );
}

#[test]
fn a_call_that_was_slow_to_arrive_shows_later_calls_and_not_another_program() {
    let mut rig = Rig::new("");
    let call = || chat("m", 1000.0, 1.0);
    let said = |left| tokens(60_000, left).usage(used(1000.0, 0.0));
    rig.make(call(), said(59_000));
    let slow = rig.lease(ask_for(call()));
    rig.wait(2.0);
    (1..=20).for_each(|calls| rig.make(call(), said(60_000 - calls * 1000)));
    rig.settle(&slow, said(39_000));
    assert_eq!(rig.outside("openai/m/tokens"), 0.0);
}

#[test]
fn headroom_does_not_grow_with_a_large_urgent_call() {
    let (mut rig, pool) = (Rig::new("policy.builtin = false"), "openai/m/tokens");
    for left in [59_500, 57_000, 54_500] {
        rig.round_trip(pool, 500.0, tokens(60_000, left));
    }
    rig.round_trip(pool, 53_000.0, tokens(60_000, 1500));
    let wait = rig.wait_for(urgent(Urgency::High, intent("b", pool, 5000.0)));
    assert!((3.5..4.5).contains(&wait), "{wait}");
}
