//! Brings operators' interventions to every sidecar.
//!
//! Each shard in Redis keeps the latest intervention in each thing, and tells a sidecar of those
//! that it has not heard. Every shard has them all, so they travel with whichever is visited first
//! and need no exchange of their own.

use forepace_proto::{Action, Intervention};

use super::{
    Fleet, Shard,
    provider::{NEWS_FOR, json_for_peers},
    wire::SharedIntervention,
};
use crate::{
    Amount, Span, State, Time,
    ledger::{Recorder, acted_at, intervention_key, kept_until},
    operator,
};

impl Fleet {
    /// Redis's clock less this sidecar's, as far as it is known.
    pub fn clock_offset(&self) -> Span {
        let mut shards = self.shards.values();
        let reached = shards.find(|shard| shard.members > 0);
        reached.map_or(Span::ZERO, |shard| shard.clock_offset)
    }

    pub(super) fn share_intervention(&mut self, intervention: &Intervention, now: Time) {
        let key = intervention_key(intervention);
        for shard in self.shards.values_mut() {
            shard.unsent_interventions.insert(key.clone());
            shard.due = shard.due.min(now);
        }
    }

    /// What the provider said before a count was corrected must not raise it again.
    pub(super) fn follow_intervention(&mut self, intervention: &Intervention, now: Time) {
        if matches!(intervention.action(), Action::Adjust | Action::Forget) {
            let key = intervention_key(intervention);
            self.sync_by(&key, now);
            if let Some(link) = self.links.get_mut(&key) {
                (link.reading, link.told_reset_at) = (None, None);
            }
        }
    }

    pub(super) fn hear_interventions(events: &[String], clock_offset: Span, log: &mut Recorder) {
        for heard in events
            .iter()
            .filter_map(|json| serde_json::from_str(json).ok())
        {
            let heard = Intervention {
                from_peer: true,
                ..shifted(heard, Span::ZERO - clock_offset)
            };
            let known = log.state().interventions.get(&intervention_key(&heard));
            let is_newer = known.is_none_or(|known| known.version < heard.version);
            // An old figure would undo what has been spent since, and Redis has the count anyway.
            let is_stale =
                heard.action() == Action::Adjust && log.now() - acted_at(&heard) > NEWS_FOR;
            if is_newer && !is_stale {
                operator::carry_out(&heard, log);
            }
        }
    }
}

impl Shard {
    /// Nothing until Redis's clock is known.
    pub(super) fn take_interventions(
        &mut self,
        state: &State,
        now: Time,
    ) -> Vec<SharedIntervention> {
        if self.members == 0 {
            return Vec::new();
        }
        let keys = std::mem::take(&mut self.unsent_interventions).into_iter();
        let shared = keys.filter_map(|key| {
            let intervention = shifted(state.interventions.get(&key)?.clone(), self.clock_offset);
            // After Redis has lost its data, an old correction is sent again only for the record.
            let lapses_at = acted_at(&intervention) + NEWS_FOR;
            let action =
                Some(intervention.action()).filter(|_| now + self.clock_offset < lapses_at);
            Some(SharedIntervention {
                key: key.into(),
                version: intervention.version,
                event: json_for_peers(&intervention)?,
                kept_until: Some(kept_until(&intervention)).filter(|time| *time < Time::NEVER),
                used: (action == Some(Action::Adjust)).then(|| Amount::from_f64(intervention.used)),
                used_lapses_at: lapses_at,
                forget: action == Some(Action::Forget),
            })
        });
        shared.collect()
    }
}

/// With its times moved onto another clock.
fn shifted(mut intervention: Intervention, offset: Span) -> Intervention {
    for time in [&mut intervention.acted_at, &mut intervention.until]
        .into_iter()
        .flatten()
    {
        *time = (Time::from(*time) + offset).into();
    }
    intervention
}
