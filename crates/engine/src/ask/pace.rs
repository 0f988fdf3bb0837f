//! What a rule means by "pace": leave what is held back, and spread the rest by fair shares.

use super::{
    Cause, Delay, Turns,
    judge::{Case, Judge, deny},
    judgement::{Judgement, Outcome, Pace},
    queue::{Claim, Gate},
    reason,
};
use crate::{Amount, Span, meter::Meter, settings::Kind};

/// A caller may run ahead of its share by this part of the window, so that a short burst from a
/// quiet identity passes at once.
const SLACK_PER_WINDOW: f64 = 0.01;
/// A refilling pool is paced so as to keep this part of its limit, from which the quiet are served.
const CUSHION: f64 = 0.02;
/// While the cushion is short, the pace is this part of the refill.
const SLOWEST_REFILL_PACE: f64 = 0.9;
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
        let spent_until_reset = meter.kind() == Kind::Fixed && free < case.cost + case.ahead;
        if meter.kind() == Kind::Concurrency || spent_until_reset {
            return Outcome::Approve;
        }

        let (identity, level) = (&self.intent.identity, self.intent.level);
        let pacer = turns.pacer(case.id, level, self.now);
        let reset_at = meter.open_window().map(|(_, end)| end);
        let weight = self.state.settings.weight_of(identity);
        // In a fleet, the identities that the peers are pacing have their shares too.
        let own_weight = pacer.total_weight().max(weight);
        let peers_weight = self
            .fleet
            .map_or(0.0, |fleet| fleet.peers_weight(case.id, level));
        let part = own_weight / (own_weight + peers_weight);
        let per_second = match meter.refill_per_second() {
            Some(refill) if case.gatekeeper.is_degraded() => part * refill * DEGRADED_PACE,
            Some(refill) => {
                part * refill * (free.over(meter.limit()) / CUSHION).max(SLOWEST_REFILL_PACE)
            }
            // What was served ahead of the pace has left the pool but has yet to take its time.
            None => {
                let left = reset_at.map_or(meter.window(), |end| end - self.now);
                (part * free.as_f64() + pacer.debt()) / left.as_seconds()
            }
        };
        pacer.set_pace(per_second);

        let gate = || Gate::share(case.id, level, identity);
        let (ahead, _) = self.queue.ahead(gate, self.place);
        let wait = pacer.wait(identity, weight, ahead) - meter.window().scaled(SLACK_PER_WINDOW);
        judgement.paces.push(Pace {
            pool: case.index,
            rate_rule: None,
        });
        if wait <= Span::ZERO {
            if self.intent.deadline > self.now {
                judgement.claims.push(Claim::new(gate(), case.cost));
            }
            return Outcome::Approve;
        }
        let until = self.now + wait + Span::MILLISECOND;
        let until = reset_at.map_or(until, |end| until.min(end));
        case.throttle(Delay::new(until, Cause::Paced).at(gate()), judgement)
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
        case.throttle(
            Delay::new(self.now + wait, Cause::Rule).at(gate()),
            judgement,
        )
    }
}
