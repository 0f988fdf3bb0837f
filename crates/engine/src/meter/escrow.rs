//! A sidecar's standing with a limit that a fleet shares.
//!
//! In a fleet the meter counts for everyone, a little behind, and is what pacing and forecasts go
//! by. The slice is the hard bound: the part of the limit that Redis has promised to nobody else.

use serde::{Deserialize, Serialize};

use super::{Fixed, Meter, Receipt, Spent};
use crate::{Amount, Kind, Time};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Escrow {
    /// Below zero when a report or a fallback share has overdrawn it.
    pub slice: Amount,
    pub peers_slices: Amount,
    /// The part of a money budget's count that the peers' open calls have reserved.
    #[serde(default)]
    pub peers_reserved: Amount,
    /// Of a fixed window or slots, all that this sidecar has in them. Otherwise, what it has spent
    /// that Redis has yet to acknowledge.
    pub spent: Amount,
    pub refunded: Amount,
    /// When the oldest of the refunded charges would have worn off.
    pub refunded_from: Time,
    /// The exchange that these figures build on.
    pub acked: Time,
    /// The open fixed window, on Redis's clock.
    pub window: Option<(Time, Time)>,
    /// The start of the last one that this sidecar saw end.
    pub ended: Option<Time>,
    charged_at: Time,
}

impl Escrow {
    pub(super) fn after_window(self) -> Self {
        Self {
            acked: self.acked,
            ended: self.window.map(|(start, _)| start).or(self.ended),
            ..Self::default()
        }
    }

    /// Redis starts a reshaped account over, and restores its count from the meters.
    pub(super) fn after_reshaping(self, kind: Kind) -> Self {
        Self {
            acked: self.acked,
            spent: if kind == Kind::Concurrency {
                self.spent
            } else {
                Amount::ZERO
            },
            ..Self::default()
        }
    }
}

impl Meter {
    /// Absent until the limit is first shared.
    pub fn escrow(&self, now: Time) -> Option<Escrow> {
        let mut escrow = **self.escrow.as_ref()?;
        if self.open_window().is_some_and(|(_, end)| end <= now) {
            return Some(escrow.after_window());
        }
        // What a fallback share has drawn has all worn off a window after the last of it.
        if self.refill_per_second().is_some() && now - escrow.charged_at >= self.window() {
            escrow.slice = escrow.slice.at_least_zero();
        }
        Some(escrow)
    }

    pub(super) fn update_escrow(&mut self, now: Time, change: impl FnOnce(&mut Escrow)) {
        if let (Some(mut escrow), Some(own)) = (self.escrow(now), &mut self.escrow) {
            change(&mut escrow);
            **own = escrow;
        }
    }

    pub(super) fn note_charge(&mut self, amount: Amount, now: Time) {
        self.update_escrow(now, |escrow| {
            escrow.slice -= amount;
            escrow.spent += amount;
            escrow.charged_at = now;
        });
    }

    /// A refund to a pool that refills goes back to Redis. Spent again from the slice, it would
    /// wear off there at the time of the first charge, which is too soon.
    pub(super) fn note_refund(&mut self, amount: Amount, Receipt(worn_off): Receipt, now: Time) {
        if self.refill_per_second().is_none() {
            return self.note_charge(-amount, now);
        }
        self.update_escrow(now, |escrow| {
            if escrow.refunded == Amount::ZERO || worn_off < escrow.refunded_from {
                escrow.refunded_from = worn_off;
            }
            escrow.refunded += amount;
        });
    }

    pub fn add_to_slice(&mut self, amount: Amount, now: Time) {
        self.update_escrow(now, |escrow| escrow.slice += amount);
    }

    /// Takes the fleet's count, with `edges` for a fixed window, and `change` to the escrow.
    pub fn observe_fleet(
        &mut self,
        used: Amount,
        edges: Option<(Time, Time)>,
        now: Time,
        change: impl FnOnce(&mut Escrow),
    ) {
        let mut escrow = self.escrow(now).unwrap_or_default();
        change(&mut escrow);
        if self.kind() == Kind::Fixed {
            self.spent = Spent::Fixed(Fixed::empty(edges));
        }
        match &mut self.spent {
            Spent::Slots(held) => *held = used,
            _ => self.set_used(used, None, now),
        }
        self.escrow = Some(Box::new(escrow));
    }
}
