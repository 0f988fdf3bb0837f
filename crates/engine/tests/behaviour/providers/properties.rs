//! Whatever a provider says, in whatever order.

use proptest::{
    prelude::*,
    sample::{Index, select},
    test_runner::{Config, RngSeed},
};

use super::*;

const POOLS: &[&str] = &[CORE, "openai/m/tokens", "claude/five_hour", "acme/requests"];

fn figure() -> impl Strategy<Value = String> {
    prop_oneof![
        6 => "[0-9]{1,2}",
        2 => (-9000..9000_i64).prop_map(|seconds| (T0 + seconds).to_string()),
        1 => "0\\.[0-9]{1,8}|1000000000000|31622400|-1|x",
    ]
}

fn said() -> impl Strategy<Value = Said> {
    let name = prop_oneof![
        6 => "x-ratelimit-(limit|remaining|reset)(|-tokens)",
        2 => "anthropic-ratelimit-unified-5h-(utilization|reset)|retry-after",
        1 => "x-codex-primary-(used-percent|window-minutes)",
    ];
    let headers = prop::collection::btree_map(name, figure(), 0..9);
    let code = select(&[200, 200, 200, 200, 304, 402, 403, 429, 500, 529][..]);
    (code, headers, prop::option::of(-9000..9000_i64)).prop_map(|(code, headers, date)| {
        let mut said = status(code);
        said.0.headers = headers;
        date.into_iter()
            .fold(said, |said, date| said.date(START + Span::seconds(date)))
    })
}

proptest! {
    #![proptest_config(Config {
        cases: 48,
        rng_seed: RngSeed::Fixed(5),
        failure_persistence: None,
        ..Config::default()
    })]

    /// The rig also checks that replay and a snapshot give the same state.
    #[test]
    fn any_replies_leave_a_sound_ledger(
        steps in prop::collection::vec((select(POOLS), 0..4, said(), 0.0..3.0), 1..40),
    ) {
        let mut rig = Rig::new("[providers.acme]");
        for (pool_id, how, said, seconds) in steps {
            let provider = forepace_engine::provider_of(pool_id);
            let response = rig.ask(critical(pool_id, 1.0));
            if response.verdict() == Verdict::Throttle {
                prop_assert!(Span::from(response.wait.unwrap()) > Span::ZERO);
            }
            rig.wait(seconds);
            match how {
                0 => rig.poll(provider, said),
                1 | 2 if !response.lease_id.is_empty() => rig.settle(&response.lease_id, said),
                _ => rig.tell(provider, said),
            }
            for pool in rig.pool_ids().iter().map(|id| rig.pool(id)) {
                prop_assert!(pool.remaining <= pool.limit && pool.limit != Some(0.0));
            }
        }
    }

    #[test]
    fn the_ledger_never_shows_more_than_is_left_and_ends_exact(
        steps in prop::collection::vec((0..3, any::<Index>(), any::<bool>()), 1..150),
    ) {
        let mut rig = Rig::new("");
        rig.round_trip(CORE, 1.0, github(1000, 999, 3600));
        let (mut left, mut sent, mut served) = (999, Vec::new(), Vec::new());
        let drain = (0..300).map(|step| (1 + step / 150, steps[0].1, true));
        for (step, pick, has_headers) in steps.iter().copied().chain(drain) {
            rig.wait(0.001);
            match step {
                0 => sent.push(rig.lease(critical(CORE, 1.0))),
                1 if !sent.is_empty() => {
                    left -= 1;
                    served.push((sent.swap_remove(pick.index(sent.len())), left));
                }
                2 if !served.is_empty() => {
                    let (lease, left) = served.swap_remove(pick.index(served.len()));
                    let said = if has_headers { github(1000, left, 3600) } else { status(200) };
                    rig.settle(&lease, said);
                }
                _ => {}
            }
            prop_assert!(rig.remaining(CORE) <= f64::from(left) - sent.len() as f64);
        }
        rig.round_trip(CORE, 1.0, github(1000, left - 1, 3600));
        prop_assert_eq!((rig.remaining(CORE), rig.outside(CORE)), (f64::from(left - 1), 0.0));
    }
}
