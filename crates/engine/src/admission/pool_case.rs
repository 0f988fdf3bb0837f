//! One pool's part in an intent.

use std::rc::Rc;

use super::{Context, check::Line, contention::Pressure, hold::Hold, lines::WaitKey, plan::Want};
use crate::{
    Amount,
    ledger::Pool,
    meter::Margin,
    upstream::{CircuitBreaker, Demand},
};

pub(super) struct PoolCase<'a> {
    /// Its place among the intent's costs.
    pub index: usize,
    pub id: &'a str,
    pub pool: &'a Pool,
    pub cost: Amount,
    pub hold: Hold,
    pub pressure: Pressure,
    pub demand: Demand<'a>,
    pub breaker: CircuitBreaker<'a>,
    /// What the intent wants of the limit, with the reserve as its margin.
    pub line: Line,
    /// How many the pool holds up before this intent.
    pub waiters_ahead: usize,
}

impl<'a> PoolCase<'a> {
    pub fn new(context: &Context<'a>, index: usize, id: &'a str, cost: Amount) -> Self {
        let Context {
            intent,
            state,
            traffic,
            now,
            ..
        } = *context;
        let pool = state.pool(id).unwrap_or(Pool::unknown());
        let breaker = CircuitBreaker::new(state, id, pool, now);
        let demand = Demand {
            cost,
            urgency: intent.urgency,
            call: intent.estimate(),
        };
        let hold = Hold::new(
            intent,
            (id, cost),
            pool,
            traffic.shares.get(id),
            &state.settings,
            now,
        );
        let mut line = context.line(WaitKey::Pool(id.into()), cost);
        let mut pressure = Pressure::default();
        if let Some(meter) = &pool.meter {
            pressure = traffic.contention.pressure(id, meter, intent.urgency, now);
            // One who was told a time is admitted on the need that it claimed then. A held call's
            // need follows the readings, and so does anybody's beside another program.
            let is_settled = context.place.booking.is_some() && !breaker.sees_outside_usage();
            let claimed = line
                .ahead
                .as_ref()
                .and_then(|ahead| ahead.own)
                .filter(|own| own.cost == cost && is_settled);
            let need = cost + breaker.headroom(meter, demand);
            let in_flight = pool.newly_leased + cost;
            // The release of a crowd is timed from the window's start, so it must not hold up the
            // call that would open the window.
            let booked = context.place.booking.map(|booking| booking.promise);
            let is_due = booked
                .or(context.place.expected)
                .is_some_and(|promise| promise.time <= now);
            let is_released = is_due && meter.reset_at(now).is_none();
            line.want = Want {
                cost,
                need: claimed.map_or(need, |own| own.need.min(need)),
                margin: Margin {
                    reserve: hold.reserve,
                    window_start: meter.window_start(now).unwrap_or(now),
                    crowded: pressure.crowded && !is_released,
                    reset_lag: breaker.guard(meter),
                    ..Margin::default()
                },
                carry_over: meter
                    .current_window(now)
                    .map(|(_, end)| (end, meter.limit() - in_flight)),
            };
        }
        let waiters_ahead = line.ahead.as_ref().map_or(0, |ahead| ahead.blocked);
        Self {
            index,
            id,
            pool,
            cost,
            hold,
            pressure,
            demand,
            breaker,
            line,
            waiters_ahead,
        }
    }
}

impl Context<'_> {
    /// The intent's part in a line in which it needs just its cost.
    pub(super) fn line(&self, key: WaitKey, cost: Amount) -> Line {
        Line {
            ahead: self.traffic.lines.ahead(&key, &self.place).map(Rc::new),
            want: Want {
                cost,
                need: cost,
                ..Want::default()
            },
            key,
        }
    }
}
