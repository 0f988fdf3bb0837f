//! Since when each urgency has been kept waiting for each pool.

use foldhash::HashMap;

use crate::{Time, Urgency, meter::Meter, names::Name};

#[derive(Debug, Default)]
pub(crate) struct Contention(HashMap<Name, [Spell; Urgency::ALL.len()]>);

/// A stretch of time through which somebody was always waiting, or being released.
#[derive(Clone, Copy, Debug, Default)]
struct Spell {
    since: Time,
    until: Time,
}

/// How one pool stands for one urgency.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Pressure {
    /// Work of this urgency is being kept waiting.
    pub contended: bool,
    /// It has been so through the last two resets.
    pub backlogged: bool,
    /// Work of this urgency or above waited for the last reset.
    pub crowded: bool,
}

impl Contention {
    pub fn note_wait(
        &mut self,
        pool_id: &str,
        meter: &Meter,
        urgency: Urgency,
        until: Time,
        now: Time,
    ) {
        let spell = &mut self.0.entry(pool_id.into()).or_default()[urgency as usize];
        if spell.until <= now {
            spell.since = now;
        }
        spell.until = spell.until.max(until + meter.release_span());
    }

    pub(super) fn pressure(
        &self,
        pool_id: &str,
        meter: &Meter,
        urgency: Urgency,
        now: Time,
    ) -> Pressure {
        let Some(spells) = self.0.get(pool_id) else {
            return Pressure::default();
        };
        let start = meter.window_start(now);
        let began_before =
            |spell: &Spell, time: Option<Time>| now < spell.until && Some(spell.since) < time;
        let own = &spells[urgency as usize];
        Pressure {
            contended: now < own.until,
            backlogged: began_before(own, start.map(|start| start - meter.window())),
            crowded: (spells.iter().skip(urgency as usize)).any(|spell| began_before(spell, start)),
        }
    }
}
