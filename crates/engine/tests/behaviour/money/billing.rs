//! What a call is found to have cost, and the totals.

use forepace_engine::Call;
use forepace_proto::{AskRequest, CallUsage, ReportRequest, Subject, event::Kind};

use super::{PRICES, chat, daily, tokens, worth};
use crate::rig::{Rig, intent};

#[test]
fn each_kind_of_token_has_its_price() {
    let usage = Some(CallUsage {
        cached_input_tokens: Some(2e6),
        cache_write_tokens: Some(3e6),
        ..tokens(1e6, 4e6)
    });
    for (keys, bill) in [
        ("", 1.0 + 2.0 + 3.0 + 40.0),
        (
            "cached_input = 0.1\ncache_write = 2",
            1.0 + 0.2 + 6.0 + 40.0,
        ),
        ("per_call = 0.5", 46.5),
        ("above = [{ prompt_tokens = 5e6, input = 2 }]", 12.0 + 40.0),
        ("above = [{ prompt_tokens = 6e6, input = 2 }]", 46.0),
    ] {
        let mut rig = Rig::new(&format!(
            "[prices.'openai/m']\ninput = 1\noutput = 10\n{keys}"
        ));
        assert_eq!(rig.bill(chat("m", 1.0, None), 200, usage), bill, "{keys}");
    }
}

#[test]
fn a_dated_model_has_the_price_of_its_name_and_any_other_is_counted_as_unpriced() {
    let dearer = "[prices.'openai/big-2020-01-01']\ninput = 5\noutput = 20";
    let mut rig = Rig::new(&format!("{PRICES}{dearer}"));
    for (model, bill) in [
        ("big-2026-08-06", 10.0),
        ("big-20260806", 10.0),
        ("big-2020-01-01", 20.0),
        ("big-mini", 0.0),
    ] {
        assert_eq!(
            rig.bill(chat(model, 0.0, None), 200, Some(tokens(0.0, 1e6))),
            bill,
            "{model}"
        );
    }
    assert_eq!(rig.spend_by(Subject::Pool).unpriced_calls, 1.0);
}

#[test]
fn the_worst_case_is_a_prompt_that_is_all_written_to_the_cache() {
    let mut rig = Rig::new(&daily(9.0).replace("cached_input", "cache_write = 4\ncached_input"));
    rig.lease(chat("big", 1e6, Some(1e5)));
    assert_eq!(rig.holder().reserved, 5.0);
}

#[test]
fn a_call_that_tells_no_usage_is_never_free_unless_it_failed() {
    let seen = |output_tokens| {
        Some(CallUsage {
            output_tokens,
            partial: true,
            ..CallUsage::default()
        })
    };
    for (stream, status, usage, bill) in [
        (true, 200, seen(Some(500.0)), 0.0025 + 0.005),
        (true, 200, seen(Some(9000.0)), 0.0025 + 0.08),
        (true, 200, seen(None), 0.0025),
        // The caller gave up before the reply, or never read it.
        (true, 0, seen(None), 0.0825),
        (false, 200, seen(None), 0.0825),
        (false, 200, None, 0.0825),
        (false, 500, None, 0.0),
        (true, 429, None, 0.0),
    ] {
        let (mut rig, mut ask) = (Rig::new(&daily(1.0)), chat("big", 1000.0, Some(8000.0)));
        ask.call.as_mut().unwrap().stream = stream;
        assert_eq!(
            rig.bill(ask, status, usage),
            bill,
            "{stream} {status} {usage:?}"
        );
        assert_eq!((rig.holder().spent, rig.holder().reserved), (bill, 0.0));
        assert_eq!(rig.spend_by(Subject::Pool).estimated, bill);
    }
}

#[test]
fn an_expired_lease_costs_its_worst_case_until_it_is_reported_and_a_cancelled_one_nothing() {
    let mut rig = Rig::new(&daily(1.0));
    let (late, cancelled) = (rig.lease(worth(0.5)), rig.lease(worth(0.3)));
    rig.cancel(&cancelled);
    rig.restart(61.0);
    assert_eq!(
        (rig.holder().spent, rig.holder().reserved, rig.total()),
        (0.5, 0.0, 0.5)
    );
    rig.pay(&late, 0.2);
    assert_eq!((rig.holder().spent, rig.total()), (0.2, 0.2));
    assert_eq!(rig.spend_by(Subject::Pool).estimated, 0.0);
}

#[test]
fn calls_that_give_only_costs_or_were_never_asked_for_count_too() {
    let mut rig = Rig::new(&format!(
        "{}[prices.'anthropic/*']\ninput = 3\noutput = 15",
        daily(99.0)
    ));
    // Tokens of no stated kind have the dearest price.
    let undivided = intent("a", "openai/big/tokens", 1e5);
    assert_eq!(rig.bill(undivided.clone(), 200, None), 1.0);
    assert_eq!(rig.bill(undivided, 200, Some(tokens(1e5, 0.0))), 0.25);

    let mut divided = intent("a", "anthropic/m/input_tokens", 1e6);
    divided
        .costs
        .insert("anthropic/m/output_tokens".into(), 1e6);
    let lease = rig.lease(divided);
    assert_eq!(rig.holder().reserved, 18.0);
    rig.report(&lease, &[("anthropic/m/output_tokens", 1e5)]);
    let unasked = ReportRequest {
        identity: "a".into(),
        call: worth(1.0).call,
        usage: Some(tokens(0.0, 25_000.0)),
        ..ReportRequest::default()
    };
    rig.call(Call::Report(unasked)).unwrap();
    assert_eq!((rig.holder().spent, rig.total()), (6.0, 6.0));
}

#[test]
fn an_edit_to_the_prices_leaves_history_alone() {
    let mut rig = Rig::new(&daily(9.0));
    let (before, during) = (rig.lease(worth(1.0)), rig.lease(worth(1.0)));
    rig.pay(&before, 1.0);
    rig.reload(&daily(9.0).replace("output = 10", "output = 5"));
    rig.pay(&during, 1.0);
    let orphan = rig.lease(worth(1.0));
    rig.reload(&daily(9.0).replace("openai/big", "openai/other"));
    rig.pay(&orphan, 1.0);
    rig.restart(1.0);
    assert_eq!((rig.holder().spent, rig.total()), (2.0, 2.0));
    let prices = rig
        .events
        .iter()
        .filter_map(|event| match event.kind.as_ref()? {
            Kind::UsageObserved(usage) => Some(usage.bill.as_ref()?.price?.output),
            _ => None,
        });
    assert_eq!(prices.collect::<Vec<_>>(), [10.0, 5.0, 5.0]);
}

#[test]
fn spend_is_totalled_by_identity_scope_and_model() {
    let mut rig = Rig::new(&format!(
        "{PRICES}[prices.'openai/*']\ninput = 0\noutput = 1"
    ));
    for (identity, scope, model) in [("a", "t/x", "big"), ("a", "t/y", "small"), ("b", "", "big")] {
        let ask = AskRequest {
            identity: identity.into(),
            scope: scope.into(),
            ..chat(model, 0.0, None)
        };
        rig.bill(ask, 200, Some(tokens(0.0, 1e6)));
    }
    rig.wait(30.0 * 86_400.0);
    rig.spend(intent("a", "github/core", 1.0));
    let rows = [Subject::Identity, Subject::Scope, Subject::Model].map(|subject| {
        let spend = rig.spend_by(subject);
        let rows = [spend.identities, spend.scopes, spend.models].concat();
        Vec::from_iter(
            rows.iter()
                .map(|row| format!("{} {}", row.name, row.amount)),
        )
        .join(", ")
    });
    assert_eq!(
        rows,
        [
            "a 11, b 10",
            "t 11, t/x 10, t/y 1",
            "openai/big 20, openai/small 1"
        ]
    );
}

/// The log of one call is replayed, since asking a million times would take minutes.
#[test]
fn a_million_calls_of_a_fraction_of_a_millionth_add_up_exactly() {
    let mut rig = Rig::new(&daily(1.0).replace("input = 2.5", "input = 0.0375"));
    let report = ReportRequest {
        identity: "a".into(),
        call: worth(1.0).call,
        usage: Some(tokens(7.0, 0.0)),
        ..ReportRequest::default()
    };
    rig.call(Call::Report(report)).unwrap();
    let mut event = rig.events.last().unwrap().clone();
    let Some(Kind::UsageObserved(usage)) = &mut event.kind else {
        panic!("{event:?}")
    };
    (usage.costs, usage.call) = (Vec::new(), None);
    let mut state = rig.engine.state().clone();
    (1..1_000_000).for_each(|_| state.apply(&event));
    let request = forepace_proto::ListPoolsRequest {
        budgets: true,
        ..Default::default()
    };
    let list = state.pools(&request, rig.now);
    assert_eq!(
        (list.budgets[0].holders[0].spent, list.spend.unwrap().total),
        (0.2625, 0.2625)
    );
}
