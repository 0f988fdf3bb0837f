//! What a pool remembers of its provider's readings.

use forepace_proto as proto;
use serde::{Deserialize, Serialize};

use crate::{Amount, Time, names::Name};

/// However well a provider without a stated limit takes it, its calls in flight stay near this.
const MOST_UNANNOUNCED: u32 = 256;
const MOST_FOLLOWERS: usize = 8;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Books {
    pub(super) working: Working,
    pub observed_at: Option<Time>,
    /// When a call last ended or a reading last came. A call that began later is alone in knowing
    /// anything new.
    pub(super) touched_at: Time,
    pub(super) limit_changed_at: Time,
    /// How many readings have come in calls' replies.
    pub(super) replies: u32,
    /// When the provider's last window ended, and what was left of it.
    pub(super) ended: Option<(Time, Amount)>,
    /// Calls that have ended while the limit was unknown.
    pub(super) unannounced: u32,
    /// The pools that count this one's calls too.
    pub(super) followers: Vec<Name>,
}

/// See [`proto::Reconciliation`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Working {
    pub counters: Vec<Counter>,
    pub unexplained: Amount,
    pub in_doubt_since: Option<Time>,
    pub unread: Unread,
    pub outside_rate: f64,
    pub trial_at: Option<Time>,
    pub trials: u32,
}

/// The costs of calls that ended with no reading of their own. They are kept in two lots, so that
/// one can be written off while the other still grows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Unread {
    pub earlier: Amount,
    pub cut_at: Time,
    pub recent: Amount,
}

impl Unread {
    pub fn total(&self) -> Amount {
        (self.earlier + self.recent).at_least_zero()
    }

    pub fn cap(&mut self, most: Amount) {
        self.recent = self.recent.min(most);
        self.earlier = self.earlier.min(most - self.recent);
    }
}

/// See [`proto::Counter`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Counter {
    pub used: Amount,
    pub taken_at: Time,
    pub first_reset_at: Option<Time>,
    pub reset_at: Option<Time>,
    pub doubts: u32,
}

impl Books {
    /// Takes note of usage that a caller has accounted for.
    pub fn explain(&mut self, amount: Amount, now: Time) {
        self.working.unexplained -= amount;
        self.working.unread.recent += amount;
        self.touched_at = now;
    }

    /// Whether that pool follows this one already, or there is no room for it to.
    pub(super) fn leads(&self, pool_id: &str) -> bool {
        self.followers.len() >= MOST_FOLLOWERS || self.followers.iter().any(|id| id == pool_id)
    }

    pub fn note_unannounced(&mut self) {
        self.unannounced = (self.unannounced + 1).min(MOST_UNANNOUNCED);
    }

    /// The ledger's window has ended, and with it the fullest counter.
    pub fn end_window(&mut self, limit: Amount, now: Time) {
        let fullest = self.working.fullest();
        self.ended = (fullest.filter(|counter| counter.first_reset_at.is_some()))
            .map(|counter| (now, limit - counter.used));
        let working = &mut self.working;
        (working.counters).retain(|counter| Some(*counter) != fullest && counter.is_live(now));
        *working = Working {
            counters: std::mem::take(&mut working.counters),
            outside_rate: working.outside_rate,
            ..Working::default()
        };
    }

    /// The provider's count has fallen before its time, so what led up to it says nothing more.
    pub fn restart(&mut self) {
        (self.working, self.ended) = Default::default();
    }
}

impl Counter {
    pub fn is_live(&self, now: Time) -> bool {
        self.reset_at.is_none_or(|reset_at| now < reset_at)
    }
}

impl Working {
    /// Of equally full ones, the one that lasts longest.
    pub fn fullest(&self) -> Option<Counter> {
        let counters = self.counters.iter().copied();
        counters.max_by_key(|counter| (counter.used, counter.reset_at))
    }
}

impl From<&Working> for proto::Reconciliation {
    fn from(working: &Working) -> Self {
        let counter = |counter: &Counter| proto::Counter {
            used: counter.used.as_f64(),
            taken_at: Some(counter.taken_at.into()),
            first_reset_at: counter.first_reset_at.map(Into::into),
            reset_at: counter.reset_at.map(Into::into),
            doubts: counter.doubts,
        };
        Self {
            counters: working.counters.iter().map(counter).collect(),
            unexplained: working.unexplained.as_f64(),
            in_doubt_since: working.in_doubt_since.map(Into::into),
            unread_earlier: working.unread.earlier.as_f64(),
            unread_cut_at: Some(working.unread.cut_at.into()),
            unread_recent: working.unread.recent.as_f64(),
            outside_rate: working.outside_rate,
            trial_at: working.trial_at.map(Into::into),
            trials: working.trials,
            ..Self::default()
        }
    }
}

impl From<&proto::Reconciliation> for Working {
    fn from(working: &proto::Reconciliation) -> Self {
        let counter = |counter: &proto::Counter| Counter {
            used: Amount::from_f64(counter.used),
            taken_at: counter.taken_at.unwrap_or_default().into(),
            first_reset_at: counter.first_reset_at.map(Into::into),
            reset_at: counter.reset_at.map(Into::into),
            doubts: counter.doubts,
        };
        Self {
            counters: working.counters.iter().map(counter).collect(),
            unexplained: Amount::from_f64(working.unexplained),
            in_doubt_since: working.in_doubt_since.map(Into::into),
            unread: Unread {
                earlier: Amount::from_f64(working.unread_earlier),
                cut_at: working.unread_cut_at.unwrap_or_default().into(),
                recent: Amount::from_f64(working.unread_recent),
            },
            outside_rate: working.outside_rate,
            trial_at: working.trial_at.map(Into::into),
            trials: working.trials,
        }
    }
}
