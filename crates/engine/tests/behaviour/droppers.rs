//! Callers that are throttled and never come back, or come back under a new request id.

use forepace_engine::Call;
use forepace_proto::{AskRequest, Verdict};

use crate::{
    crowd::{POOL, pool, wait_of},
    rig::{Rig, intent, patient},
};

const KINDS: [&str; 3] = ["fixed", "rolling", "bucket"];

fn rig_of(kind: &str) -> Rig {
    Rig::new(&pool(100, "1m", &format!("kind = '{kind}'")))
}

/// Asks once, as a client library does: with a request id that it has never used before.
fn ask_once(rig: &mut Rig, identity: &str, cost: f64) -> forepace_proto::AskResponse {
    rig.spend(AskRequest {
        request_id: rig.events.len().to_string(),
        ..intent(identity, POOL, cost)
    })
}

#[test]
fn a_server_that_drops_what_is_throttled_still_gets_the_whole_limit() {
    for kind in KINDS {
        let (mut rig, mut spent) = (rig_of(kind), 0.0);
        for call in 0..6000 {
            // No two are alike, so none can be taken for another's retry.
            let cost = 1.0 + f64::from(call) * 1e-6;
            if ask_once(&mut rig, "server", cost).verdict() == Verdict::Approve {
                spent += cost;
            }
            rig.wait(0.1);
        }
        assert!(spent >= 900.0, "{kind}: {spent}");
    }
}

#[test]
fn a_flood_of_throttled_asks_does_not_keep_a_newcomer_out() {
    for (kind, seconds) in [("fixed", 0.0), ("bucket", 7.0), ("rolling", 68.0)] {
        let mut rig = rig_of(kind);
        for _ in 0..1000 {
            ask_once(&mut rig, "flood", 1.0);
        }
        let newcomer = rig.submit(Call::Ask(patient(70, intent("newcomer", POOL, 1.0))));
        rig.wait(seconds);
        let (_, answer) = rig.answer(newcomer).unwrap();
        assert_eq!(
            answer.verdict(),
            Verdict::Approve,
            "{kind}: {}",
            answer.reason
        );
    }
}

#[test]
fn the_wait_is_true_for_a_caller_that_comes_back_with_a_new_request_id() {
    for kind in KINDS {
        let mut rig = rig_of(kind);
        rig.spend(intent("batch", POOL, 100.0));
        let wait = wait_of(&ask_once(&mut rig, "script", 20.0));
        for _ in 0..200 {
            rig.submit(Call::Ask(patient(600, intent("batch", POOL, 1.0))));
        }
        rig.wait(wait);
        let answer = ask_once(&mut rig, "script", 20.0);
        assert_eq!(
            answer.verdict(),
            Verdict::Approve,
            "{kind}: {}",
            answer.reason
        );
    }
}
