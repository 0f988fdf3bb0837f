//! What a rule means by "pace": leave what is held back, and spread the rest by fair shares.

use forepace_proto::Quality;

use super::{
    Cause, Delay, Turns,
    judge::{Case, Judge, deny},
    judgement::{Judgement, Outcome, Pace},
    promises::Spacing,
    queue::{Claim, Gate},
    reason,
};
use crate::{Amount, Kind, Span, ledger::Tier, meter::Meter};

/// A caller may run ahead of its share by this part of the window, so that a short burst from a
/// quiet identity passes at once.
const SLACK_PER_WINDOW: f64 = 0.03;
/// The most turns by which a caller is put off for the sake of those who were told before it.
const MOST_TURNS: i64 = 64;
/// A bucket is paced so as to keep this part of its limit, from which the quiet are served.
const CUSHION: f64 = 0.02;
/// Or this many calls, since calls do not reach the provider as evenly as they are approved.
const CUSHION_CALLS: f64 = 3.0;
/// While the cushion is short, the pace is this part of the refill.
const SLOWEST_REFILL_PACE: f64 = 0.9;
/// However much more urgent work takes, the pace is this part of what it would be without: the
/// hold is what protects that work.
const LEAST_PACE: f64 = 0.1;
/// Or this part in a bucket's first windows, when a few readings can put outside usage at many times
/// the refill.
const LEAST_YOUNG_PACE: f64 = 0.5;
/// While its provider is failing, the pace is this part of the refill.
const DEGRADED_PACE: f64 = 0.5;

impl Judge<'_> {
    pub fn pace(&self, case: &Case, turns: &mut Turns, judgement: &mut Judgement) -> Outcome {
        let Some(meter) = &case.pool.meter else {
            return Outcome::Approve;
        };
        if case.cost + case.held.floor > meter.limit() {
            return deny(reason::reserved(case.cost, case.id, meter, case.held.floor));
        }
        if let Some(delay) = self.held_back(case, meter) {
            return case.throttle(case.in_line(delay, meter), judgement);
        }
        let free = (meter.remaining(self.now) - case.held.amount()).at_least_zero();
        // When a window is spent, the limit knows the wait better than a pace of nothing would.
        let spent = meter.kind() != Kind::Bucket && free < case.cost + case.ahead;
        if meter.kind() == Kind::Concurrency || spent {
            return Outcome::Approve;
        }

        let per_second = self.per_second(case, meter, free, turns);
        self.take_turn(case, meter, per_second, turns, judgement)
    }

    /// The pace of this intent's urgency, given what is not held back from it.
    fn per_second(&self, case: &Case, meter: &Meter, free: Amount, turns: &mut Turns) -> f64 {
        let urgency = self.intent.urgency;
        let pacer = turns.pacer(case.id, urgency, self.now);
        // In a fleet, the identities that the peers are pacing have their shares too.
        let own_weight = pacer
            .total_weight()
            .max(self.state.settings.weight_of(&self.intent.identity));
        let peers_weight = self
            .fleet
            .map_or(0.0, |fleet| fleet.peers_weight(case.id, urgency));
        let part = own_weight / (own_weight + peers_weight);
        // The call before this one has yet to take its time. If it did not count, the last call
        // of a window would come due at the reset.
        let last_call = pacer.debt().min(case.cost.as_f64());
        let urgent_rate = self.more_urgent_rate(case);
        let Some(refill) = meter.refill_per_second() else {
            let left = meter
                .open_window()
                .map_or(meter.window(), |(_, end)| end - self.now)
                .as_seconds();
            // Much of what is held goes unused and will be given away, so the pace counts on it.
            let remaining = meter.remaining(self.now);
            let expected = Amount::from_f64(urgent_rate * left)
                .min(case.held.forecast)
                .min(remaining.scaled(1.0 - LEAST_PACE));
            let spare = remaining - expected.max(case.held.floor);
            return (part * spare.as_f64() + last_call) / left;
        };
        if case.breaker.is_degraded() {
            return part * refill * DEGRADED_PACE;
        }
        let leaving_urgent = |rate: f64, least: f64| (rate - urgent_rate).max(refill * least);
        if let Some(rate) = meter.lasting_rate(free.as_f64() + last_call, self.now) {
            return part * leaving_urgent(rate, LEAST_PACE);
        }
        let least = match case.pool.forecast.as_ref().map(|f| f.quality()) {
            None | Some(Quality::Learning) => LEAST_YOUNG_PACE,
            Some(_) => LEAST_PACE,
        };
        let cushion = meter
            .limit()
            .scaled(CUSHION)
            .max(case.cost.scaled(CUSHION_CALLS))
            .min(meter.limit().scaled(0.25));
        part * leaving_urgent(refill, least) * free.over(cushion).max(SLOWEST_REFILL_PACE)
    }

    /// The demand per second of more urgent work and outside usage.
    fn more_urgent_rate(&self, case: &Case) -> f64 {
        let own = Tier::Urgency(self.intent.urgency);
        let above = case
            .pool
            .demand
            .series()
            .iter()
            .rfind(|(tier, _)| *tier > own);
        above.map_or(0.0, |(_, tracker)| {
            tracker.burn_rate(self.now.as_seconds()).mean
        })
    }

    /// Approves an intent whose identity is not ahead of its share of the pace.
    fn take_turn(
        &self,
        case: &Case,
        meter: &Meter,
        per_second: f64,
        turns: &mut Turns,
        judgement: &mut Judgement,
    ) -> Outcome {
        let (identity, urgency) = (&self.intent.identity, self.intent.urgency);
        let gate = || Gate::share(case.id, urgency, identity);
        let (ahead, _) = self.queue.ahead(gate, self.place);
        let weight = self.state.settings.weight_of(identity);
        let pacer = turns.pacer(case.id, urgency, self.now);
        pacer.set_pace(per_second);
        let slack = meter.window().scaled(SLACK_PER_WINDOW);
        let mut wait = pacer.wait(identity, weight, ahead) - slack;
        let mut turn = pacer.turn(identity, weight, case.cost);
        judgement.paces.push(Pace {
            pool: case.index,
            rate_rule: None,
        });
        // One who has waited as told has twice the slack, so that a newcomer cannot take its turn.
        if wait <= Span::ZERO || wait <= slack && turns.promises.is_due(self.intent, self.now) {
            if self.intent.deadline > self.now {
                judgement.claims.push(Claim::new(gate(), case.cost));
            }
            return Outcome::Approve;
        }

        // Identities that were served together come due together, so scatter them over a turn.
        let mut stagger = (turn - Span::from_seconds(case.cost.as_f64() / per_second))
            .scaled(self.place.scatter());
        let mut within = (turn * MOST_TURNS).min(meter.window() / 4);
        if let Some((_, end)) = meter.open_window() {
            let left = end - self.now;
            if !turns.outlasts(case.id, urgency, end, meter.window()) {
                if wait + stagger >= left {
                    return case.throttle(Delay::new(end, Cause::Paced).at(gate()), judgement);
                }
                within = within.min(left - wait);
            } else if wait + stagger > left {
                // After the reset there is a whole limit to spread.
                let sooner =
                    (per_second * meter.window().as_seconds() / meter.limit().as_f64()).min(1.0);
                wait = wait.min(left + (wait - left).max(Span::ZERO).scaled(sooner));
                (turn, stagger) = (turn.scaled(sooner), stagger.scaled(sooner));
            }
        }
        let delay = Delay {
            stagger,
            spacing: Some(Spacing {
                line: gate(),
                step: turn,
                within,
            }),
            ..Delay::new(self.now + wait + Span::MILLISECOND, Cause::Paced)
        };
        case.throttle(delay.at(gate()), judgement)
    }

    /// A delay if the intent fits only by taking what is held back.
    fn held_back(&self, case: &Case, meter: &Meter) -> Option<Delay> {
        let (held, need) = (case.held, case.cost + case.ahead);
        if held.amount() == Amount::ZERO {
            return None;
        }
        let mut until = self.short_until(meter, need + held.amount(), case.pool)?;
        if let (Kind::Fixed, Some(reset_at)) = (meter.kind(), meter.reset_at(self.now)) {
            let spare = meter.remaining(self.now) - need;
            let early = if spare >= held.floor {
                spare.over(held.forecast)
            } else {
                0.0
            };
            until = reset_at - (reset_at - self.now).scaled(early);
            until = (until + Span::MILLISECOND).min(reset_at);
        } else if meter.kind() != Kind::Concurrency {
            until = until.min(self.now + meter.window());
        }
        if held.expected.cost > Amount::ZERO {
            let otherwise = self.short_until(meter, need + held.lasting(), case.pool);
            until = until.min(held.expected.until.max(otherwise.unwrap_or(self.now)));
        }
        Some(Delay::new(until, Cause::Held(held.amount())))
    }

    /// A rule's own fixed pace, which all the intents that it matches share.
    pub fn rate(
        &self,
        rule: usize,
        per_second: f64,
        case: &Case,
        turns: &mut Turns,
        judgement: &mut Judgement,
    ) -> Outcome {
        let pacer = turns.rate_pacer(case.id, rule, self.now);
        pacer.set_pace(per_second);
        let gate = || Gate::rate(case.id, rule);
        let wait = pacer.wait("", 1.0, self.queue.ahead(gate, self.place).0);
        judgement.paces.push(Pace {
            pool: case.index,
            rate_rule: Some(rule),
        });
        // Less than this is rounding.
        if wait < Span::from_micros(10) {
            return Outcome::Approve;
        }
        let step = pacer.turn("", 1.0, case.cost);
        let delay = Delay {
            spacing: Some(Spacing {
                line: gate(),
                step,
                within: step * MOST_TURNS,
            }),
            ..Delay::new(self.now + wait, Cause::Rule)
        };
        case.throttle(delay.at(gate()), judgement)
    }
}
