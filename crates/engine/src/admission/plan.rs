//! The earliest time at which an intent fits in one line.
//!
//! This is conservative backfilling (Mu'alem and Feitelson, 2001). The claims ahead are played
//! forward on a copy of the count, each as soon as it can be served, and the intent takes the first
//! gap in which it delays none of them. So a small call may use what a large one cannot yet, and what
//! a caller that never came back has left, but never what is being saved up for somebody.

use std::collections::VecDeque;

use super::lines::{Ahead, Claim, GRACE};
use crate::{
    Amount, Time,
    limits::MAX_WAIT,
    meter::{Margin, Timeline},
};

/// What an intent wants of one line.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Want {
    pub cost: Amount,
    pub need: Amount,
    pub margin: Margin,
    /// A call in flight at a reset counts in the next window too. This is the reset, and the most
    /// that a waiter could then have if this call and the others in flight were all carried over.
    pub carry_over: Option<(Time, Amount)>,
}

impl Want {
    /// The earliest time from `from` on.
    pub fn earliest<T: Timeline>(&self, count: &T, ahead: &Ahead, from: Time, now: Time) -> Time {
        if ahead.claims.is_empty() {
            return count.ready_at(self.need, Amount::ZERO, &self.margin, from);
        }
        let bare = Margin {
            reserve: Amount::ZERO,
            held: Amount::ZERO,
            spoken_for: Default::default(),
            ..self.margin
        };
        let (mut without, mut time, mut unplayed) = (count.clone(), now, ahead.total);
        // The gap that is being tried, and the count with this intent served in it.
        let mut gap: Option<(Time, T)> = None;
        let mut replay = Replay::new(ahead, bare);
        while let Some(((claim, left_out), served_at)) = replay.next_served(&without, time) {
            gap = gap.or_else(|| {
                let own = without.ready_at(self.need, Amount::ZERO, &self.margin, time.max(from));
                (own <= served_at).then(|| {
                    let mut with = without.clone();
                    with.spend(self.cost, own);
                    (own, with)
                })
            });
            gap = gap.filter(|(own, with)| !self.delays(claim, served_at, *own, with, &without));
            for count in gap.iter_mut().map(|(_, with)| with).chain([&mut without]) {
                count.spend(claim.cost, served_at);
            }
            (time, unplayed) = (served_at, unplayed - claim.cost);
            if gap.is_none() && *left_out > Amount::ZERO {
                break;
            }
        }
        match gap {
            Some((own, _)) => own,
            None => without.ready_at(self.need, unplayed, &self.margin, time.max(from)),
        }
    }

    /// Whether serving this intent at `own` would keep `claim` from being served at `served_at`.
    /// What is held back from this intent must still be there beside the claim.
    fn delays<T: Timeline>(
        &self,
        claim: &Claim,
        served_at: Time,
        own: Time,
        with: &T,
        without: &T,
    ) -> bool {
        // A caller that was sent away for longer than anybody can queue may well never come back.
        if claim.not_before.is_some_and(|time| time - own > MAX_WAIT) {
            return false;
        }
        // Two windows that opened together end a moment apart, which must not idle one of them.
        let latest = match claim.not_before {
            Some(time) if claim.is_away && !claim.blocked_here => served_at.max(time + GRACE / 2),
            _ => served_at,
        };
        let crowds_out =
            |(reset_at, most)| own < reset_at && reset_at <= served_at && claim.need > most;
        self.carry_over.is_some_and(crowds_out)
            || with.used_at(served_at) > without.used_at(served_at)
                && with.ready_at(claim.need, Amount::ZERO, &self.margin, served_at) > latest
    }
}

/// The claims of a line that have yet to be played.
struct Replay<'a> {
    /// These go in their order, each as soon as it fits.
    floating: VecDeque<&'a (Claim, Amount)>,
    /// These have times of their own, and are sorted by them.
    timed: &'a [(Claim, Amount)],
    margin: Margin,
}

impl<'a> Replay<'a> {
    fn new(ahead: &'a Ahead, margin: Margin) -> Self {
        let split = ahead
            .claims
            .partition_point(|(claim, _)| claim.not_before.is_none());
        let (floating, timed) = ahead.claims.split_at(split);
        Self {
            floating: floating.iter().collect(),
            timed,
            margin,
        }
    }

    /// Takes the claim that is served next, and says when. Of the first timed claim and the first
    /// floating one, that with the lower priority goes first only if it does not delay the other.
    /// A timed claim that cannot keep its time floats.
    fn next_served<T: Timeline>(
        &mut self,
        count: &T,
        from: Time,
    ) -> Option<(&'a (Claim, Amount), Time)> {
        let margin = self.margin;
        let due = |claim: &Claim, from: Time| claim.not_before.map_or(from, |time| time.max(from));
        let ready_at = |count: &T, claim: &Claim, from| {
            count.ready_at(claim.need, Amount::ZERO, &margin, due(claim, from))
        };
        while self
            .timed
            .first()
            .is_some_and(|(claim, _)| ready_at(count, claim, from) > due(claim, from))
        {
            self.floating.extend(self.timed.split_off_first());
        }
        let floater = self
            .floating
            .front()
            .map(|(claim, _)| (claim, ready_at(count, claim, from)));
        if let Some((timed, _)) = self.timed.first() {
            let time = due(timed, from);
            let spares = |first: &Claim, at: Time, other: &Claim, other_at: Time| {
                at <= other_at && {
                    let mut after = count.clone();
                    after.spend(first.cost, at);
                    ready_at(&after, other, at) <= other_at
                }
            };
            let goes_first =
                floater.is_none_or(|(floater, floater_at)| match timed.rank < floater.rank {
                    true => !spares(floater, floater_at, timed, time),
                    false => spares(timed, time, floater, floater_at),
                });
            if goes_first {
                return Some((self.timed.split_off_first()?, time));
            }
        }
        let (_, time) = floater?;
        Some((self.floating.pop_front()?, time))
    }
}
