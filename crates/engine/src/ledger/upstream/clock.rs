//! The provider's clock against ours, from its `Date` headers.

use forepace_providers::When;
use serde::{Deserialize, Serialize};

use crate::{Span, Time, limits::MAX_WINDOW};

/// Times that are this close count as one, as a provider cuts them to seconds and they come late.
pub(crate) const CLOCK_TOLERANCE: Span = Span::seconds(2);

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Clock {
    /// Our time less the provider's. It errs high, which puts resets late.
    pub offset: Span,
    pub latest_date: Option<Time>,
    /// The date of the last reply that was ignored as too old, and when it came.
    #[serde(default)]
    pub doubted: Option<(Time, Time)>,
}

impl Clock {
    /// The clock in the light of a reply that was made between `sent_at` and `now`. The offset
    /// moves only when it cannot be right, so clocks that agree stay exactly in step.
    ///
    /// Nothing if the reply is older than its call and no newer than another: a cache replayed it.
    pub fn observe(self, date: Time, sent_at: Option<Time>, now: Time) -> Option<Self> {
        // The header drops the fraction of its second.
        let least = sent_at.unwrap_or(now - CLOCK_TOLERANCE) - date - Span::SECOND;
        let most = now - date;
        let too_old = least > self.offset;
        let replayed = least > self.offset + Span::SECOND
            && self.latest_date.is_some_and(|latest| date <= latest);
        (!replayed).then(|| Self {
            offset: if too_old { most } else { self.offset.min(most) },
            // A date from far ahead must not make all later ones look old.
            latest_date: Some(self.latest_date.map_or(date, |latest| latest.max(date)))
                .map(|latest| latest.min(date + Span::MINUTE)),
            doubted: None,
        })
    }

    pub fn is_far_behind(self, other: Self) -> bool {
        self.offset - other.offset > Span::MINUTE
    }

    /// Whether the provider's dates have kept pace with our clock since the doubted one, which a
    /// cache's do not.
    pub fn confirms(self, date: Time, now: Time) -> bool {
        self.doubted.is_some_and(|(first, came_at)| {
            let (theirs, ours) = (date - first, now - came_at);
            date > first && (theirs - ours).max(ours - theirs) <= CLOCK_TOLERANCE
        })
    }

    /// The latest that a reply with this date can have been made.
    pub fn made_at(self, date: Time, now: Time) -> Time {
        (date + self.offset + Span::SECOND).min(now)
    }

    /// On our clock, unless it is absurdly far off.
    pub fn local(self, when: When, made_at: Time) -> Option<Time> {
        let time = match when {
            When::At(micros) => Time::from_micros(micros) + self.offset,
            When::After(wait) => made_at + wait.into(),
        };
        (time - made_at <= MAX_WINDOW).then_some(time)
    }
}
