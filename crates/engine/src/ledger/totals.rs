//! Usage over time, kept in the state so that it outlives the log's retention.

use std::{iter::Sum, ops::AddAssign};

use serde::{Deserialize, Serialize};

use crate::{Amount, Span, Time, limits::USAGE_MEMORY};

const HOURLY_FOR: Span = Span::days(7);

/// Amounts by the hour, and by the UTC day once a week old.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Totals<A = Amount> {
    days: Vec<(Time, A)>,
    hours: Vec<(Time, A)>,
}

impl<A: Copy + AddAssign + Sum> Totals<A> {
    pub fn is_empty(&self) -> bool {
        self.days.is_empty() && self.hours.is_empty()
    }

    pub fn add(&mut self, amount: A, at: Time) {
        add(&mut self.hours, at.floor(Span::HOUR), amount);
    }

    pub fn absorb(&mut self, other: &Self) {
        for (own, other) in [
            (&mut self.days, &other.days),
            (&mut self.hours, &other.hours),
        ] {
            for (start, amount) in other {
                add(own, *start, *amount);
            }
        }
    }

    pub fn coarsen(&mut self, now: Time) {
        let cutoff = (now - HOURLY_FOR).floor(Span::DAY);
        let aged = self.hours.partition_point(|(start, _)| *start < cutoff);
        for (start, amount) in self.hours.drain(..aged) {
            add(&mut self.days, start.floor(Span::DAY), amount);
        }
        let lapsed = (self.days).partition_point(|(start, _)| *start < now - USAGE_MEMORY);
        self.days.drain(..lapsed);
    }

    /// The sum of every hour and day that overlaps the period.
    pub fn between(&self, since: Time, until: Time) -> A {
        self.bins(since, until).map(|(.., amount)| amount).sum()
    }

    /// The start, end and amount of every hour and day that overlaps the period.
    pub fn bins(&self, since: Time, until: Time) -> impl Iterator<Item = (Time, Time, A)> {
        [(&self.days, Span::DAY), (&self.hours, Span::HOUR)]
            .into_iter()
            .flat_map(move |(bins, width)| {
                let first = bins.partition_point(|(start, _)| *start + width <= since);
                let overlapping = bins[first..].iter().take_while(move |bin| bin.0 < until);
                overlapping.map(move |&(start, amount)| (start, start + width, amount))
            })
    }
}

/// [`Totals`] of calls. The present hour is kept apart, so that counting a call is one addition.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct CallCounts {
    hour_end: Time,
    this_hour: Amount,
    earlier: Option<Box<Totals>>,
}

impl CallCounts {
    pub fn add_one(&mut self, now: Time) {
        if now >= self.hour_end {
            self.begin_hour(now);
        }
        self.this_hour += Amount::ONE;
    }

    #[cold]
    fn begin_hour(&mut self, now: Time) {
        if self.this_hour > Amount::ZERO {
            let earlier = self.earlier.get_or_insert_default();
            earlier.add(self.this_hour, self.hour_end - Span::HOUR);
            earlier.coarsen(now);
        }
        (self.hour_end, self.this_hour) = (now.floor(Span::HOUR) + Span::HOUR, Amount::ZERO);
    }

    pub fn between(&self, since: Time, until: Time) -> Amount {
        let overlaps = self.hour_end - Span::HOUR < until && self.hour_end > since;
        let earlier = self.earlier.iter().map(|all| all.between(since, until));
        earlier.chain(overlaps.then_some(self.this_hour)).sum()
    }
}

fn add<A: AddAssign>(bins: &mut Vec<(Time, A)>, start: Time, amount: A) {
    match bins.binary_search_by_key(&start, |(start, _)| *start) {
        Ok(index) => bins[index].1 += amount,
        Err(index) => bins.insert(index, (start, amount)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ageing_coarsens_the_totals_and_keeps_their_sum() {
        let (start, one) = (Time::default(), Amount::from_f64(1.0));
        let mut totals = Totals::default();
        for hour in 0..240 {
            totals.add(one, start + Span::HOUR * hour);
        }
        let now = start + Span::days(10);
        totals.coarsen(now);
        assert_eq!(totals.between(start, now), one.scaled(240.0));
        assert_eq!(totals.between(start, start + Span::HOUR), one.scaled(24.0));
        assert_eq!(totals.between(now - Span::HOUR, now), one);
        totals.coarsen(now + USAGE_MEMORY);
        assert!(totals.is_empty());
    }
}
