//! A fleet shares a money budget, and knows of its peers' reservations.

use forepace_engine::{Call, Span};
use forepace_proto::{AskRequest, ListPoolsRequest, ReportRequest, Urgency, Verdict};

use crate::support::world::{World, intent};

const POOL: &str = "acme/big/output_tokens";
const CONFIG: &str = "pools.'acme/big/output_tokens' = { limit = 1e9, window = '1h' }
    prices.'acme/big' = { input = 0, output = 10 }
    budgets = [{ money = 1, window = 'day' }]";

fn ask(tokens: f64) -> AskRequest {
    AskRequest {
        max_wait: Some(Span::seconds(60).into()),
        ..intent("a", Urgency::Normal, POOL, tokens)
    }
}

fn report(world: &mut World, sidecar: usize, lease_id: String, tokens: f64) {
    let report = ReportRequest {
        lease_id,
        costs: [(POOL.into(), tokens)].into(),
        ..ReportRequest::default()
    };
    world.call(sidecar, Call::Report(report));
}

/// What is spent and what is reserved, as one sidecar sees it.
fn standing(world: &World, sidecar: usize) -> (f64, f64) {
    let request = ListPoolsRequest {
        budgets: true,
        ..ListPoolsRequest::default()
    };
    let list = world.sidecars[sidecar]
        .engine
        .list_pools(&request, world.now);
    let holder = &list.budgets[0].holders[0];
    (holder.spent, holder.reserved)
}

#[test]
#[ignore = "needs redis-server"]
fn a_call_waits_for_a_peers_reservation() {
    let mut world = World::of(2, CONFIG);
    let first = world.ask(0, ask(70_000.0));
    world.call(1, Call::Ask(ask(70_000.0)));
    world.wait(10.0);
    assert!(world.sidecars[1].answers.is_empty());
    assert_eq!(standing(&world, 1), (0.0, 0.7));

    report(&mut world, 0, first.lease_id, 10_000.0);
    world.wait(5.0);
    let (_, second) = world.sidecars[1].answers.remove(0);
    assert_eq!(second.verdict(), Verdict::Approve, "{}", second.reason);
    assert_eq!(
        [0, 1].map(|sidecar| standing(&world, sidecar)),
        [(0.1, 0.7); 2]
    );
}

#[test]
#[ignore = "needs redis-server"]
fn three_sidecars_stay_under_one_cap_and_use_most_of_it() {
    let (mut world, mut served) = (World::of(3, CONFIG), 0);
    for caller in 0..30 {
        world.call(caller % 3, Call::Ask(ask(8000.0)));
    }
    for _ in 0..50 {
        world.wait(1.0);
        for sidecar in 0..3 {
            for (_, answer) in std::mem::take(&mut world.sidecars[sidecar].answers) {
                if answer.verdict() == Verdict::Approve {
                    served += 1;
                    report(&mut world, sidecar, answer.lease_id, 5000.0);
                }
            }
        }
    }
    // After 19 calls of 0.05, the worst case of 0.08 no longer fits.
    assert_eq!(served, 19);
    assert_eq!(standing(&world, 2), (0.95, 0.0));
}
