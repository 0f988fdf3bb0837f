//! What operators have done: the latest intervention in each thing.
//!
//! A resume stays after the pause that it ended, so that a fleet can tell which of the two is newer.

use std::{collections::BTreeMap, sync::Arc};

use compact_str::format_compact;
use forepace_proto::{Action, Intervention};
use serde::{Deserialize, Serialize};

use super::{State, Stored};
use crate::{
    Amount, Time,
    limits::{INTERVENTION_MEMORY, MAX_PAUSES},
    names::{Name, is_within},
};

type ByKey = BTreeMap<Name, Stored<Intervention>>;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Interventions {
    /// Apart from the rest, because every decision looks through them.
    pauses: ByKey,
    others: ByKey,
}

/// Names the thing intervened in. For a count, it is the key of the fleet's account.
pub(crate) fn intervention_key(intervention: &Intervention) -> Name {
    let Intervention {
        target,
        identity,
        scope,
        budget_id,
        holder,
        ..
    } = intervention;
    match intervention.action() {
        Action::Adjust | Action::Forget if budget_id.is_empty() => target.into(),
        Action::Adjust | Action::Forget => format_compact!("{budget_id} {holder}"),
        // No name has a line break in it.
        _ => format_compact!("{target}\n{identity}\n{scope}"),
    }
}

/// Whether a pause or a resume is about every caller of its target.
pub(crate) fn is_for_everybody(intervention: &Intervention) -> bool {
    intervention.identity.is_empty() && intervention.scope.is_empty()
}

pub(crate) fn acted_at(intervention: &Intervention) -> Time {
    intervention.acted_at.unwrap_or_default().into()
}

pub(crate) fn pause_end(pause: &Intervention) -> Time {
    pause.until.map_or(Time::NEVER, Time::from)
}

/// When a sidecar that has been away is no longer expected to bring an older one.
pub(crate) fn kept_until(intervention: &Intervention) -> Time {
    let (age, _) = INTERVENTION_MEMORY;
    match intervention.action() {
        Action::Pause => pause_end(intervention) + age,
        _ => acted_at(intervention) + age,
    }
}

impl Interventions {
    pub fn get(&self, key: &str) -> Option<&Intervention> {
        let found = self.pauses.get(key).or_else(|| self.others.get(key));
        found.map(|stored| &**stored)
    }

    pub fn keys(&self) -> impl Iterator<Item = &Name> {
        self.pauses.keys().chain(self.others.keys())
    }

    /// The pauses that are in force.
    pub fn pauses(&self, now: Time) -> impl Iterator<Item = &Intervention> {
        let pauses = self.pauses.values().map(|stored| &**stored);
        pauses.filter(move |pause| now < pause_end(pause))
    }

    pub fn has_room_for_pause(&self, now: Time) -> bool {
        self.pauses(now).count() < MAX_PAUSES
    }

    /// Whether, after `time`, an operator did one of these things to this pool or provider.
    pub fn overrule(&self, actions: &[Action], id: &str, time: Time) -> bool {
        self.others.values().any(|other| {
            let overlaps = is_within(id, &other.target) || is_within(&other.target, id);
            actions.contains(&other.action())
                && overlaps
                && is_for_everybody(other)
                && time < acted_at(other)
        })
    }

    fn insert(&mut self, intervention: &Intervention) {
        let key = intervention_key(intervention);
        let (into, from) = match intervention.action() {
            Action::Pause => (&mut self.pauses, &mut self.others),
            _ => (&mut self.others, &mut self.pauses),
        };
        from.remove(&key);
        into.insert(key, Stored(Arc::new(intervention.clone())));
    }

    pub(super) fn tidy(&mut self, now: Time) {
        let ended = (self.pauses).extract_if(.., |_, pause| pause_end(pause) <= now);
        self.others.extend(ended);
        let mut ends: Vec<_> = self
            .others
            .values()
            .map(|other| kept_until(other))
            .collect();
        ends.sort_unstable();
        let (_, most) = INTERVENTION_MEMORY;
        let crowded_out = ends.iter().rev().nth(most);
        let cutoff = crowded_out.map_or(now, |end| now.max(*end));
        self.others.retain(|_, other| cutoff < kept_until(other));
    }
}

impl State {
    /// What a resume lifts and what is forgotten follow as events of their own.
    pub(super) fn intervened(&mut self, intervention: &Intervention) {
        self.interventions.insert(intervention);
        if intervention.action() != Action::Adjust {
            return;
        }
        let (used, now) = (Amount::from_f64(intervention.used), self.time);
        let Intervention {
            target,
            budget_id,
            holder,
            ..
        } = intervention;
        // What was counted by mistake went into the forecast's rate as well.
        let is_lowered = intervention.used < intervention.used_before;
        if let Some(pool) = self.pools.get_mut(target.as_str()) {
            if is_lowered {
                pool.restart(now);
            }
            pool.upstream.restart();
            pool.upstream.history.synced = false;
            pool.set_used(used, None, now);
        } else if let Some(meter) = self.budgets.meter_mut(budget_id, holder) {
            meter.set_used(used, None, now);
            if is_lowered && let Some(activity) = self.budgets.activity_mut(budget_id, holder) {
                activity.restart_forecast(now);
            }
        }
    }
}
