//! A pool's demand, as series for the forecasters.

use forepace_forecast::Tracker;
use serde::{Deserialize, Serialize};

use super::spenders::Who;
use crate::{
    Amount, Span, Time, Urgency,
    names::{OUTSIDE, PEERS},
};

/// Whose demand a series holds. Each holds that of the tiers before it as well, because those are
/// what it must leave room for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) enum Tier {
    #[serde(rename = "Level")]
    Urgency(Urgency),
    Outside,
}

/// Intents count when first asked, served or not, so that throttling cannot make a pool look safe.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Demand {
    /// Outside usage, then each urgency from the highest; only those that have had demand.
    series: Vec<(Tier, Tracker)>,
    total: f64,
    /// How much each series has had, less the first usage that was found to be outside.
    evidence: Vec<f64>,
    /// This sidecar's own, by urgency, for the rest of a fleet to hear of.
    own_totals: [f64; Urgency::ALL.len()],
}

impl Demand {
    /// The last one holds all the pool's demand.
    pub fn series(&self) -> &[(Tier, Tracker)] {
        &self.series
    }

    /// For each series, how much of its demand has been seen to happen.
    pub fn evidence(&self) -> &[f64] {
        &self.evidence
    }

    /// All the demand that has been seen of outside usage and of work above this urgency.
    pub fn total_above(&self, urgency: Urgency) -> f64 {
        let mut above = self.series.iter().zip(&self.evidence);
        above
            .rfind(|((tier, _), _)| *tier > Tier::Urgency(urgency))
            .map_or(0.0, |(_, seen)| *seen)
    }

    /// All the demand there has been.
    pub fn total(&self) -> f64 {
        self.total
    }

    pub fn own_totals(&self) -> [f64; Urgency::ALL.len()] {
        self.own_totals
    }

    pub fn record(
        &mut self,
        who: Who,
        amount: Amount,
        window: Span,
        edges: Option<(Time, Time)>,
        since: Time,
        now: Time,
    ) {
        let tier = match who.identity {
            OUTSIDE => Tier::Outside,
            _ => Tier::Urgency(who.urgency),
        };
        let index = self.series.partition_point(|(other, _)| *other > tier);
        let is_new = self.series.get(index).is_none_or(|(own, _)| *own != tier);
        if is_new {
            // Until now, this tier's series has been the same as the one before it.
            let tracker = match self.series[..index].last() {
                Some((_, above)) => above.clone(),
                None => new_tracker(window, edges, since),
            };
            self.series.insert(index, (tier, tracker));
            let above = self.evidence.iter().take(index).next_back();
            self.evidence.insert(
                index.min(self.evidence.len()),
                above.copied().unwrap_or(0.0),
            );
        }
        // What a first reading finds may well be the callers' own, from before they were governed.
        if !(is_new && tier == Tier::Outside) {
            self.evidence
                .iter_mut()
                .skip(index)
                .for_each(|seen| *seen += amount.as_f64());
        }
        self.total += amount.as_f64();
        if ![OUTSIDE, PEERS].contains(&who.identity) {
            self.own_totals[who.urgency as usize] += amount.as_f64();
        }
        for (_, tracker) in &mut self.series[index..] {
            tracker.record_over(since.as_seconds(), now.as_seconds(), amount.as_f64());
        }
    }

    pub fn open_window(&mut self, (start, end): (Time, Time), now: Time) {
        for (_, tracker) in &mut self.series {
            tracker.open_window(start.min(now).as_seconds(), end.as_seconds());
        }
    }

    pub fn restart(&mut self, now: Time) {
        for (_, tracker) in &mut self.series {
            tracker.restart(now.as_seconds());
        }
    }

    pub fn close_window(&mut self, now: Time) {
        for (_, tracker) in &mut self.series {
            tracker.close_window(now.as_seconds());
        }
    }
}

fn new_tracker(window: Span, edges: Option<(Time, Time)>, now: Time) -> Tracker {
    let mut tracker = Tracker::new(window.as_seconds(), now.as_seconds());
    if let Some((_, end)) = edges {
        tracker.open_window(now.as_seconds(), end.as_seconds());
    }
    tracker
}
