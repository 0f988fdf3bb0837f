//! Callers who each make one call after another, and come back when they are told to.

use forepace_engine::{Span, Time};
use forepace_proto::{AskRequest, AskResponse, Verdict};

use crate::rig::Rig;

pub const POOL: &str = "acme/requests";

pub struct Caller {
    ask: AskRequest,
    /// Between the end of one call and the next ask.
    pause: Span,
    next_at: Time,
    throttles_of_this_call: u32,
    pub served: u32,
    /// Calls that were throttled at least once.
    pub slowed: u32,
    /// Throttles of a call that had already waited as it was told.
    pub turned_away_again: u32,
}

impl Caller {
    pub fn new(ask: AskRequest, pause_seconds: f64) -> Self {
        Self {
            ask,
            pause: Span::from_seconds(pause_seconds),
            next_at: Time::default(),
            throttles_of_this_call: 0,
            served: 0,
            slowed: 0,
            turned_away_again: 0,
        }
    }
}

/// Returns what each was served in these seconds.
pub fn run(rig: &mut Rig, callers: &mut [Caller], seconds: f64) -> Vec<u32> {
    let end = rig.now + Span::from_seconds(seconds);
    let mut served = vec![0; callers.len()];
    loop {
        let (index, caller) = callers
            .iter_mut()
            .enumerate()
            .min_by_key(|(_, c)| c.next_at)
            .unwrap();
        rig.wait((caller.next_at.min(end).max(rig.now) - rig.now).as_seconds());
        if caller.next_at >= end {
            return served;
        }
        let request_id = format!("{index}.{}", caller.served);
        let answer = rig.spend(AskRequest {
            request_id,
            ..caller.ask.clone()
        });
        assert_ne!(answer.verdict(), Verdict::Deny, "{}", answer.reason);
        caller.next_at = rig.now + answer.wait.map_or(caller.pause, Span::from);
        if answer.verdict() == Verdict::Approve {
            served[index] += 1;
            caller.served += 1;
            caller.slowed += caller.throttles_of_this_call.min(1);
            caller.turned_away_again += caller.throttles_of_this_call.saturating_sub(1);
            caller.throttles_of_this_call = 0;
        } else {
            caller.throttles_of_this_call += 1;
        }
    }
}

/// How many of so many like asks in a row are approved.
pub fn burst(rig: &mut Rig, ask: &AskRequest, count: usize) -> usize {
    (0..count)
        .filter(|_| rig.spend(ask.clone()).verdict() == Verdict::Approve)
        .count()
}

pub fn pool(limit: u32, window: &str, more: &str) -> String {
    format!("[pools.'{POOL}']\nlimit = {limit}\nwindow = '{window}'\n{more}\n")
}

pub fn wait_of(answer: &AskResponse) -> f64 {
    assert_eq!(answer.verdict(), Verdict::Throttle, "{}", answer.reason);
    Span::from(answer.wait.unwrap()).as_seconds()
}
