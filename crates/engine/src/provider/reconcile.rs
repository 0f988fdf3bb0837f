//! Weighs one reading against the ledger.
//!
//! Replies arrive in any order, but a provider's count only rises, so the highest reading is the
//! latest. The ledger becomes that, plus the calls in flight. A lower reading is believed only when
//! nothing else can explain it, or when others bear it out.

use super::books::{Books, Counter, Working};
use crate::{Amount, Span, Time, meter::Meter, settings::Kind};

const MOST_COUNTERS: usize = 4;
/// Resets this close are one window's. A gauge's wanders by up to a minute.
const RESET_TOLERANCE: Span = Span::seconds(2);
const GAUGE_RESET_TOLERANCE: Span = Span::seconds(90);
/// How many readings in a row must disagree with a counter before it is dropped: where a fall is
/// to be expected, and where it is more likely a second count or a lagging replica.
const FEW_DOUBTS: u32 = 2;
const MANY_DOUBTS: u32 = 20;
const FIRST_TRIAL_GAP: Span = Span::seconds(300);
pub(super) const ONE: Amount = Amount::from_millionths(1_000_000);

/// A reading, on our clock and in the ledger's terms.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sight {
    pub used: Amount,
    /// What `used` is rounded to.
    pub step: Amount,
    pub taken_at: Time,
    pub reset_at: Option<Time>,
    /// When its call began, if that is known.
    pub sent_at: Option<Time>,
    /// What the ledger charged for that call.
    pub cost: Amount,
    /// Nothing else has touched the pool since the call began.
    pub alone: bool,
    pub gauge: bool,
    pub polled: bool,
    pub refused: bool,
    /// The pool's shape has just changed, so earlier readings cannot be compared with this one.
    pub reshaped: bool,
}

pub(super) struct Case<'a> {
    pub books: &'a Books,
    pub meter: &'a Meter,
    /// The costs of the other calls in flight.
    pub leased: Amount,
    pub last_call_at: Time,
    pub now: Time,
}

pub(super) struct Outcome {
    pub working: Working,
    pub used: Amount,
    pub reset_at: Option<Time>,
    /// Usage that nobody reported, and since when it has built up.
    pub outside: Option<(Amount, Time)>,
    /// The provider's count has fallen before its reset.
    pub fell: bool,
}

/// What a reading adds to the one before.
struct Step {
    consumed: Amount,
    since: Time,
    /// The least that the ledger may count, whatever the provider says.
    floor: Amount,
    /// How far `consumed` can be off.
    noise: Amount,
    fell: bool,
}

impl Sight {
    fn is_newer_than(&self, counter: &Counter) -> bool {
        self.sent_at.is_none_or(|sent| sent > counter.taken_at)
    }

    fn tolerance(&self, meter: &Meter) -> Span {
        let tolerance = match self.gauge {
            true => GAUGE_RESET_TOLERANCE,
            false => RESET_TOLERANCE,
        };
        tolerance.min(meter.window() / 3)
    }

    /// Whether the provider has begun the next window a moment before the ledger would.
    pub fn is_next_window(&self, meter: &Meter, now: Time) -> bool {
        let tolerance = self.tolerance(meter);
        (meter.open_window().zip(self.reset_at)).is_some_and(|((_, end), reset_at)| {
            !self.polled && end - now <= tolerance && reset_at - end > tolerance * 2
        })
    }
}

impl Case<'_> {
    /// Nothing for a reading of a window that has ended.
    pub fn reconcile(&self, sight: &Sight) -> Option<Outcome> {
        let mut working = self.books.working.clone();
        let step = match self.meter.kind() {
            Kind::Fixed if sight.reset_at.is_some_and(|at| at <= self.now) => return None,
            Kind::Fixed => self.fixed(&mut working, sight),
            Kind::Bucket => self.bucket(&mut working, sight),
            Kind::Rolling => self.rolling(&mut working, sight),
            Kind::Concurrency => return None,
        };
        let outside = self.attribute(&mut working, sight, &step);
        let fullest = working.fullest().unwrap_or_default();
        // An untouched window's reset slides with each poll, so it opens none.
        let idle = fullest.used == Amount::ZERO && (sight.polled || sight.reset_at.is_none());
        Some(Outcome {
            used: step
                .floor
                .max(self.drained(&fullest, self.now) + self.leased),
            reset_at: fullest.reset_at.filter(|_| !idle),
            outside,
            fell: step.fell,
            working,
        })
    }

    /// A poll may lower what calls' replies have shown, but never raise it.
    fn may_give_back(&self, sight: &Sight) -> bool {
        !sight.polled || self.books.replies == 0
    }

    /// What the ledger counts apart from the reading's own call. While that was in flight, it was
    /// counted beside a reading that may have included it already.
    fn floor(&self, sight: &Sight, counted_twice: bool) -> Amount {
        match self.meter.used(self.now) {
            _ if sight.reshaped || self.books.observed_at.is_none() && sight.sent_at.is_none() => {
                Amount::ZERO
            }
            used if counted_twice => used - sight.cost,
            used => used,
        }
    }

    fn fixed(&self, working: &mut Working, sight: &Sight) -> Step {
        let (now, window) = (self.now, self.meter.window());
        (working.counters).retain(|counter| counter.is_live(now) && counter.used > Amount::ZERO);
        let fullest = working.fullest();
        let same_window = |counter: &Counter| match counter.first_reset_at.zip(sight.reset_at) {
            Some((first, stated)) => {
                (first - stated).max(stated - first) <= sight.tolerance(self.meter)
            }
            None => Some(counter.used) == fullest.map(|fullest| fullest.used),
        };
        working.counters.retain_mut(|counter| {
            let same = same_window(counter);
            if same && sight.used >= counter.used {
                counter.doubts = 0;
            } else if sight.is_newer_than(counter) && self.may_give_back(sight) {
                counter.doubts += 1;
            }
            counter.doubts < self.doubts_to_drop(counter, sight, same)
        });
        let had_others = fullest.is_some();
        let fell = fullest.map(|before| before.used) > working.fullest().map(|c| c.used)
            && fullest.is_some_and(|before| sight.used < before.used);

        let index = working.counters.iter().position(same_window);
        let before = index.map(|index| working.counters.swap_remove(index));
        let ledger_end = self.meter.reset_at(now).unwrap_or(now + window);
        let highest = before.filter(|before| before.used > sight.used);
        let stated = before.and_then(|before| before.first_reset_at.and(before.reset_at));
        let counter = Counter {
            first_reset_at: before.and_then(|c| c.first_reset_at).or(sight.reset_at),
            reset_at: stated.max(sight.reset_at).or(Some(ledger_end)),
            ..highest.unwrap_or(Counter {
                used: sight.used,
                taken_at: sight.taken_at,
                ..Counter::default()
            })
        };
        working.counters.push(counter);
        if working.counters.len() > MOST_COUNTERS {
            working.counters.sort_by_key(|counter| -counter.used);
            working.counters.pop();
        }
        self.note_dispute(working, sight);

        let leads = working.fullest().is_some_and(|top| top.used <= sight.used);
        let opened_at = counter.reset_at.unwrap_or(now) - window;
        let ended_at = self.books.ended.unwrap_or_default().0;
        Step {
            consumed: match before {
                Some(before) => (sight.used - before.used).at_least_zero(),
                // The jump from one count to another is not consumption.
                None if had_others => sight.cost,
                None => sight.used,
            },
            since: before.map_or(opened_at.max(ended_at), |before| before.taken_at),
            floor: if fell || leads && sight.alone && self.may_give_back(sight) {
                Amount::ZERO
            } else {
                self.floor(
                    sight,
                    !leads || fullest.is_some_and(|c| !sight.is_newer_than(&c)),
                )
            },
            noise: sight.step,
            fell,
        }
    }

    fn doubts_to_drop(&self, counter: &Counter, sight: &Sight, same_window: bool) -> u32 {
        // While a count is spent, only a trial is let through. If it succeeds, that settles it.
        let disproved = self.is_spent(counter, sight)
            && sight.sent_at.is_some_and(|sent| sent > counter.taken_at)
            && !(sight.refused || sight.polled);
        // An idle session may still report a gauge as it stood a while ago, but an emptied gauge
        // is far lower than that.
        let emptied = sight.gauge && (!same_window || sight.used + sight.used < counter.used);
        if disproved && !sight.gauge {
            1
        } else if disproved || emptied || sight.polled || counter.first_reset_at.is_none() {
            // A poll that may not give back adds no doubt, and must not lower the bar either.
            if self.may_give_back(sight) {
                FEW_DOUBTS
            } else {
                MANY_DOUBTS
            }
        } else {
            MANY_DOUBTS
        }
    }

    fn is_spent(&self, counter: &Counter, sight: &Sight) -> bool {
        let left = self.meter.limit() - counter.used;
        left <= Amount::ZERO || left < ONE && !sight.gauge
    }

    /// A poll that finds room in a spent pool earns it a trial call, each later than the last.
    fn note_dispute(&self, working: &mut Working, sight: &Sight) {
        let spent = (working.fullest()).filter(|counter| self.is_spent(counter, sight));
        let disputed = spent.is_some_and(|counter| sight.used + ONE <= counter.used);
        let pending = working.trial_at.is_some_and(|at| self.last_call_at < at);
        if sight.polled && disputed && !pending {
            let gap = FIRST_TRIAL_GAP * (1 << working.trials.min(8) >> 1);
            working.trial_at = Some(self.now.max(self.last_call_at + gap));
            working.trials += 1;
        }
    }

    /// What is left of a count at a later time, if nothing is added.
    fn drained(&self, counter: &Counter, time: Time) -> Amount {
        match self.meter.kind() {
            Kind::Bucket => (counter.used - self.refill(time - counter.taken_at)).at_least_zero(),
            _ => counter.used,
        }
    }

    fn refill(&self, span: Span) -> Amount {
        let part = span.as_seconds().max(0.0) / self.meter.window().as_seconds();
        self.meter.limit().scaled(part)
    }

    fn bucket(&self, working: &mut Working, sight: &Sight) -> Step {
        let new = Counter {
            used: sight.used,
            taken_at: sight.taken_at,
            ..Counter::default()
        };
        let known = working.fullest();
        let mut old = known.unwrap_or_default();
        let time = new.taken_at.max(old.taken_at);
        let (before, seen) = (self.drained(&old, time), self.drained(&new, time));
        let newer = sight.is_newer_than(&old) && self.may_give_back(sight);
        let alone = sight.alone && self.may_give_back(sight);
        let lower = newer && seen + sight.step < before;
        old.doubts += u32::from(lower);
        let given_back = lower && (alone || old.doubts >= FEW_DOUBTS);
        let taken = seen >= before || given_back;
        working.counters = vec![if taken { new } else { old }];

        let rounding = sight.step.scaled(0.5);
        let floor = self.floor(sight, known.is_some() && !sight.is_newer_than(&old));
        Step {
            consumed: match taken {
                // A bucket that stood full hides rounding downward, so discount rounding upward.
                true if before == Amount::ZERO && known.is_some() => seen - rounding,
                true => seen - before,
                false => Amount::ZERO,
            },
            since: known.map_or(self.now - self.meter.window(), |old| old.taken_at),
            // Within the rounding, the ledger's own count is the better one.
            floor: match alone || given_back && sight.sent_at.is_none() {
                true => floor.min(self.drained(&new, self.now) + self.leased + rounding),
                false => floor,
            },
            noise: sight.step + ONE + self.refill(Span::SECOND),
            fell: false,
        }
    }

    /// When each part of a rolling count returns is known only for the ledger's own charges, so a
    /// reading is taken as a correction and not kept.
    fn rolling(&self, working: &mut Working, sight: &Sight) -> Step {
        let counted = self.meter.used(self.now);
        let used = sight.used + self.leased;
        working.unexplained = Amount::ZERO;
        working.counters.clear();
        Step {
            consumed: (sight.used - counted).at_least_zero(),
            since: self.books.observed_at.unwrap_or(self.now),
            floor: match sight.alone && self.may_give_back(sight) {
                true => used,
                false => counted.max(sight.used),
            },
            noise: sight.step,
            fell: false,
        }
    }

    /// Puts down to outside usage what the calls in flight cannot account for.
    fn attribute(
        &self,
        working: &mut Working,
        sight: &Sight,
        step: &Step,
    ) -> Option<(Amount, Time)> {
        if sight.reshaped || step.fell {
            (working.unexplained, working.trial_at) = Default::default();
            return None;
        }
        // Calls that the provider never counted must not hide outside usage for ever.
        let least = -(self.meter.limit().scaled(0.1) + self.leased);
        let unexplained = (working.unexplained + step.consumed).max(least);
        let outside = (unexplained > self.leased + step.noise).then_some(unexplained);
        working.unexplained = unexplained - outside.unwrap_or_default();

        let since = step.since.min(self.now);
        let memory = (self.meter.window() / 4).as_seconds();
        let kept = |from: Time| (-(self.now - from).as_seconds() / memory).exp();
        let span = (self.now - since).as_seconds();
        let weight = if span > 0.0 {
            (1.0 - kept(since)) / span
        } else {
            1.0 / memory
        };
        working.outside_rate = working.outside_rate * kept(self.books.observed_at.unwrap_or(since))
            + outside.unwrap_or_default().as_f64() * weight;
        outside.map(|amount| (amount, since))
    }
}
