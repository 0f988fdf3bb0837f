//! Whether the slices cover an intent, and what an intent tells of the slices to come.

use super::{
    Fleet,
    link::{Link, shard_of},
};
use crate::{Amount, Span, Time, meter::Meter};

/// The longest that an intent is kept for a slice when its caller did not offer to wait.
const LONGEST_PATIENCE: Span = Span::seconds(4);

/// Why a slice does not cover an intent yet.
pub(crate) struct SliceWait {
    pub until: Time,
    pub why: String,
    /// How long to hold the call even if its caller offered no wait.
    pub patience: Span,
}

impl Fleet {
    /// What may be approved from this account now.
    pub(super) fn slice(&self, key: &str, meter: &Meter, now: Time) -> Amount {
        let slice = meter.escrow(now).unwrap_or_default().slice;
        let valid = self
            .links
            .get(key)
            .is_some_and(|link| now < link.valid_until);
        if valid {
            slice
        } else {
            slice.min(Amount::ZERO)
        }
    }

    /// A wait if the slice does not cover `need`. `subject` names the account in the reason.
    pub fn wait_for_slice(
        &self,
        key: &str,
        meter: &Meter,
        need: Amount,
        subject: impl FnOnce() -> String,
        now: Time,
    ) -> Option<SliceWait> {
        let slice = self.slice(key, meter, now);
        if need <= slice.at_least_zero() {
            return None;
        }
        let (link, shard) = (self.links.get(key), self.shards.get(shard_of(key)));
        let offline = shard.is_some_and(|shard| shard.error.is_some());
        let fallback = meter.limit().scaled(self.membership.fallback_share);
        if offline && meter.escrow(now).is_some() && need <= slice + fallback {
            return None;
        }
        let excluded = link
            .filter(|link| link.excluded)
            .and_then(|link| conflict(link, meter));
        let refused_since = link.and_then(|link| link.refused_since);
        let paused_until = shard.and_then(|shard| shard.paused_until);
        // Peers give back what they are not using within a few exchanges, if they are alive.
        let hopeful = match paused_until {
            Some(until) => now < until + self.membership.interval / 2,
            None => refused_since.is_none_or(|since| now - since < self.pause()),
        } && !offline
            && excluded.is_none();
        let why = (excluded.or_else(|| shard.and_then(Self::trouble)))
            .or_else(|| refused_since.map(|_| "other sidecars hold what is left".into()))
            .unwrap_or_else(|| "Redis is being asked for more".into());
        let interval = self.membership.interval;
        let wait = if hopeful {
            (interval / 4).min(Span::millis(250))
        } else {
            interval
        };
        Some(SliceWait {
            until: now + wait,
            why: format!(
                "this sidecar holds too little of {}, which a fleet shares: {why}",
                subject()
            ),
            patience: match hopeful {
                true => (self.pause() + interval).clamp(Span::SECOND * 2, LONGEST_PATIENCE),
                false => Span::ZERO,
            },
        })
    }

    /// An intent is about to be approved. More is fetched before the slice runs out.
    pub fn note_served(&mut self, key: &str, meter: &Meter, cost: Amount, now: Time) {
        let left = self.slice(key, meter, now) - cost;
        let Some(link) = self.links.get_mut(key) else {
            return self.sync_by(key, now);
        };
        link.want(cost, now);
        link.served += cost;
        link.missed_until = Time::default();
        if left < link.low_water {
            link.low_water = Amount::from_millionths(i64::MIN);
            self.sync_by(key, now);
        }
    }

    /// An intent must wait. `need` is what it needs of this account's slice, with those ahead of
    /// it, if nothing but slices held it up.
    pub fn note_delayed(
        &mut self,
        key: &str,
        meter: &Meter,
        cost: Amount,
        need: Option<Amount>,
        now: Time,
    ) {
        let interval = self.membership.interval;
        self.note_changed(key, now);
        let slice = self.slice(key, meter, now);
        let Some(link) = self.links.get_mut(key) else {
            return;
        };
        // Slots come back to whoever holds them, so a sidecar without its share has to claim it.
        let own = meter.escrow(now).unwrap_or_default().spent;
        let short_of_slots =
            meter.is_slots() && meter.remaining(now) < cost && own < link.fair_slots(meter);
        if need.is_none() && !short_of_slots {
            return;
        }
        link.want(cost, now);
        if need.is_some_and(|need| need <= slice) {
            return;
        }
        if slice < cost {
            link.missed_until = now + interval * 2;
        }
        // Every reply has the waiters judged again, so asking at once in vain would be a busy loop.
        let shard = self.shards.get(shard_of(key));
        let in_vain = link.refused_since.is_some()
            || link.excluded
            || short_of_slots
            || shard.is_some_and(|shard| shard.error.is_some() || shard.paused_until.is_some());
        let soonest = if in_vain {
            link.asked_at + interval / 10
        } else {
            now
        };
        self.sync_by(key, soonest.max(now));
    }
}

impl Link {
    fn want(&mut self, cost: Amount, now: Time) {
        (self.wanted_at, self.cost) = (now, cost);
    }
}

pub(super) fn conflict(link: &Link, meter: &Meter) -> Option<String> {
    let (theirs, ours) = (link.conflict.as_ref()?, meter.quota());
    let outcome = match link.excluded {
        true => "this sidecar gets none until they agree",
        false => "the lowest limit on the first window holds",
    };
    Some(format!(
        "the configs disagree: {ours} here, {theirs} on another sidecar; {outcome}"
    ))
}
