//! What a pool remembers of its provider's readings.

use forepace_proto as proto;
use serde::{Deserialize, Serialize};

use super::{CallHistory, Charging};
use crate::{
    Amount, Span, Time,
    limits::{MAX_FOLLOWERS, MAX_SLOW_START},
    names::Name,
};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct UpstreamState {
    #[serde(rename = "working")]
    pub reconciler: ReconcilerState,
    pub observed_at: Option<Time>,
    /// When a call last ended or a reading last came. Only the reply to a call that began later
    /// is sure to have newer figures.
    pub touched_at: Time,
    pub limit_changed_at: Time,
    /// How many readings have come in calls' replies.
    pub replies: u32,
    /// When the provider's last window ended, and what was left of it.
    pub ended: Option<(Time, Amount)>,
    /// Calls that have ended while the limit was unknown.
    pub unannounced: u32,
    /// The pools that count this one's calls too.
    pub followers: Vec<Name>,
    /// The limit as the provider last stated it.
    pub stated_limit: Option<Amount>,
    pub window_is_a_guess: bool,
    pub history: CallHistory,
    pub charging: Charging,
    /// A refusal has shown that a call needs room for its whole output cap.
    pub admits_on_cap: bool,
}

/// See [`proto::Reconciliation`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct ReconcilerState {
    pub counters: Vec<Counter>,
    pub unexplained: Amount,
    pub in_doubt_since: Option<Time>,
    pub unread: Unread,
    pub outside_rate: f64,
    #[serde(rename = "trial_at")]
    pub probe_at: Option<Time>,
    #[serde(rename = "trials")]
    pub probes: u32,
    pub raised_at: Time,
    pub early_share: f64,
}

/// The costs of calls that ended with no reading of their own. They are kept in two lots, so that
/// one can be written off while the other still grows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Unread {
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
pub(crate) struct Counter {
    pub used: Amount,
    pub taken_at: Time,
    pub first_reset_at: Option<Time>,
    pub reset_at: Option<Time>,
    #[serde(rename = "doubts")]
    pub lower_readings: u32,
}

impl UpstreamState {
    /// Takes note of usage that a caller has accounted for.
    pub fn explain(&mut self, amount: Amount, now: Time) {
        // A bucket's readings are weighed against its history, which has the call already.
        if !self.history.synced {
            self.reconciler.unexplained -= amount;
            self.reconciler.unread.recent += amount;
        }
        self.touched_at = now;
    }

    pub fn charges_usage(&self) -> bool {
        self.charging == Charging::Usage
    }

    /// Whether that pool follows this one already, or there is no room for it to.
    pub fn leads(&self, pool_id: &str) -> bool {
        self.followers.len() >= MAX_FOLLOWERS || self.followers.iter().any(|id| id == pool_id)
    }

    pub fn note_unannounced(&mut self) {
        self.unannounced = (self.unannounced + 1).min(MAX_SLOW_START);
    }

    /// The ledger's window has ended, and with it the fullest counter.
    pub fn end_window(&mut self, limit: Amount, now: Time) {
        let fullest = self.reconciler.fullest();
        self.ended = (fullest.filter(|counter| counter.first_reset_at.is_some()))
            .map(|counter| (now, limit - counter.used));
        let reconciler = &mut self.reconciler;
        (reconciler.counters).retain(|counter| Some(*counter) != fullest && counter.is_live(now));
        *reconciler = ReconcilerState {
            counters: std::mem::take(&mut reconciler.counters),
            outside_rate: reconciler.outside_rate,
            ..ReconcilerState::default()
        };
    }

    /// The provider's count has fallen before its time, so what led up to it says nothing more.
    pub fn restart(&mut self) {
        (self.reconciler, self.ended) = Default::default();
    }
}

impl Counter {
    pub fn is_live(&self, now: Time) -> bool {
        self.reset_at.is_none_or(|reset_at| now < reset_at)
    }
}

impl ReconcilerState {
    /// The seconds over which `outside_rate` is averaged.
    pub fn rate_memory(window: Span) -> f64 {
        (window / 4).as_seconds()
    }

    /// Usage that looked like another program's has turned out to be a caller's.
    pub fn retract(&mut self, amount: Amount, window: Span) {
        self.unexplained -= amount;
        let rate = amount.as_f64() / Self::rate_memory(window);
        self.outside_rate = (self.outside_rate - rate).max(0.0);
    }

    /// Of equally full ones, the one that lasts longest.
    pub fn fullest(&self) -> Option<Counter> {
        let counters = self.counters.iter().copied();
        counters.max_by_key(|counter| (counter.used, counter.reset_at))
    }
}

impl From<&ReconcilerState> for proto::Reconciliation {
    fn from(reconciler: &ReconcilerState) -> Self {
        let counter = |counter: &Counter| proto::Counter {
            used: counter.used.as_f64(),
            taken_at: Some(counter.taken_at.into()),
            first_reset_at: counter.first_reset_at.map(Into::into),
            reset_at: counter.reset_at.map(Into::into),
            doubts: counter.lower_readings,
        };
        Self {
            counters: reconciler.counters.iter().map(counter).collect(),
            unexplained: reconciler.unexplained.as_f64(),
            in_doubt_since: reconciler.in_doubt_since.map(Into::into),
            unread_earlier: reconciler.unread.earlier.as_f64(),
            unread_cut_at: Some(reconciler.unread.cut_at.into()),
            unread_recent: reconciler.unread.recent.as_f64(),
            outside_rate: reconciler.outside_rate,
            trial_at: reconciler.probe_at.map(Into::into),
            trials: reconciler.probes,
            raised_at: Some(reconciler.raised_at.into()),
            early_share: reconciler.early_share,
            ..Self::default()
        }
    }
}

impl From<&proto::Reconciliation> for ReconcilerState {
    fn from(reconciler: &proto::Reconciliation) -> Self {
        let counter = |counter: &proto::Counter| Counter {
            used: Amount::from_f64(counter.used),
            taken_at: counter.taken_at.unwrap_or_default().into(),
            first_reset_at: counter.first_reset_at.map(Into::into),
            reset_at: counter.reset_at.map(Into::into),
            lower_readings: counter.doubts,
        };
        Self {
            counters: reconciler.counters.iter().map(counter).collect(),
            unexplained: Amount::from_f64(reconciler.unexplained),
            in_doubt_since: reconciler.in_doubt_since.map(Into::into),
            unread: Unread {
                earlier: Amount::from_f64(reconciler.unread_earlier),
                cut_at: reconciler.unread_cut_at.unwrap_or_default().into(),
                recent: Amount::from_f64(reconciler.unread_recent),
            },
            outside_rate: reconciler.outside_rate,
            probe_at: reconciler.trial_at.map(Into::into),
            probes: reconciler.trials,
            raised_at: reconciler.raised_at.unwrap_or_default().into(),
            early_share: reconciler.early_share,
        }
    }
}
