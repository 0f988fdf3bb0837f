//! The system clock, as an offset from the engine's.
//!
//! The engine's time only counts what has elapsed, so that no step of the system clock can end a
//! window. Dates that come in or go out are the system clock's, and are converted by this offset.

use forepace_proto::{
    AskResponse, ClockObserved, Event, ForecastComputed, Intervention, ListPoolsResponse,
    ListQueueResponse, Timestamp, event::Kind,
};
use serde::{Deserialize, Serialize};

use super::{Recorder, State};
use crate::{Span, Time};

/// Less than this is the noise of reading two clocks.
const LEAST_STEP: Span = Span::SECOND;
const STEPS_KEPT: usize = 64;

/// When each step was seen, and the system clock less the engine's from then on.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SystemClock(Vec<(Time, Span)>);

impl SystemClock {
    /// The system clock less the engine's, now.
    pub fn offset(&self) -> Span {
        self.0.last().map_or(Span::ZERO, |(_, offset)| *offset)
    }

    /// The offset to record, if a measured one is news.
    pub fn step_to(&self, measured: Span) -> Option<Span> {
        let is_small = |span: Span| span.max(Span::ZERO - span) < LEAST_STEP;
        let offset = if is_small(measured) {
            Span::ZERO
        } else {
            measured
        };
        (!is_small(measured - self.offset())).then_some(offset)
    }

    fn note(&mut self, at: Time, observed: &ClockObserved) {
        self.0.retain(|(earlier, _)| *earlier < at);
        self.0
            .push((at, observed.offset.unwrap_or_default().into()));
        self.0.drain(..self.0.len().saturating_sub(STEPS_KEPT));
    }

    /// The engine's time when the system clock last showed this date.
    pub fn time_of(&self, date: Timestamp) -> Time {
        let mut steps = self.0.iter().rev();
        let step = steps.find(|(at, offset)| *at + *offset <= date.into());
        Time::from(date) - step.map_or(Span::ZERO, |(_, offset)| *offset)
    }

    /// Dates an event as the system clock did when it happened. Give it events in order.
    pub fn date_event(&mut self, event: &mut Event) {
        let time = Time::from(event.time.unwrap_or_default());
        if let Some(Kind::ClockObserved(observed)) = &event.kind
            && self.0.last().is_none_or(|(at, _)| *at <= time)
        {
            self.note(time, observed);
        }
        let Some(&(_, offset)) = self.0.iter().rfind(|(at, _)| *at <= time) else {
            return;
        };
        let own = match &mut event.kind {
            Some(Kind::ForecastComputed(forecast)) => &mut forecast.as_of_ts,
            Some(Kind::UsageObserved(usage)) => &mut usage.since,
            Some(Kind::ReadingObserved(reading)) => &mut reading.reset_at,
            Some(Kind::ProviderError(error)) => &mut error.paused_until,
            Some(Kind::ProviderPollObserved(poll)) => &mut poll.next_poll_at,
            Some(Kind::OperatorIntervened(intervention)) => {
                shift([&mut intervention.until], offset);
                &mut intervention.acted_at
            }
            _ => &mut None,
        };
        shift([&mut event.time, own], offset);
    }

    pub(crate) fn date_forecast(&self, mut forecast: ForecastComputed) -> ForecastComputed {
        shift([&mut forecast.as_of_ts], self.offset());
        forecast
    }

    pub(crate) fn date_answer(&self, answer: &mut AskResponse) {
        let outlooks = answer.outlooks.iter_mut();
        shift(outlooks.map(|pool| &mut pool.reset_at), self.offset());
    }

    pub(crate) fn date_intervention(&self, mut intervention: Intervention) -> Intervention {
        let times = [&mut intervention.acted_at, &mut intervention.until];
        shift(times, self.offset());
        intervention
    }

    pub(crate) fn date_queue(&self, queue: &mut ListQueueResponse) {
        let waiters = queue.waiters.iter_mut();
        let times = waiters.flat_map(|waiter| [&mut waiter.since, &mut waiter.expected_at]);
        shift(times.chain([&mut queue.now]), self.offset());
    }

    pub(crate) fn date_pools(&self, list: &mut ListPoolsResponse) {
        let offset = self.offset();
        shift([&mut list.now], offset);
        for pool in &mut list.pools {
            shift([&mut pool.reset_at, &mut pool.observed_at], offset);
            shift(pool.forecast.iter_mut().map(|f| &mut f.as_of_ts), offset);
            shift(pool.curve.iter_mut().map(|point| &mut point.time), offset);
            shift(pool.history.iter_mut().map(|hour| &mut hour.start), offset);
            shift(pool.backlog.iter_mut().map(|b| &mut b.clears_at), offset);
        }
        let holders = list
            .budgets
            .iter_mut()
            .flat_map(|budget| &mut budget.holders);
        for holder in holders {
            shift([&mut holder.reset_at], offset);
            shift(holder.forecast.iter_mut().map(|f| &mut f.as_of_ts), offset);
        }
    }
}

fn shift<'a>(times: impl IntoIterator<Item = &'a mut Option<Timestamp>>, offset: Span) {
    for time in times.into_iter().flatten() {
        *time = (Time::from(*time) + offset).into();
    }
}

impl State {
    pub fn system_clock(&self) -> &SystemClock {
        &self.system_clock
    }

    /// Records where the system clock stands before an engine starts, and so before it ends the
    /// windows that a reboot seems to have passed.
    pub fn observe_clock(&mut self, measured: Span, events: &mut Vec<Event>) {
        let after_last = self.time + Span::from_micros(1);
        Recorder::new(self, events, after_last).observe_clock(measured);
    }

    pub(super) fn clock_stepped(&mut self, observed: &ClockObserved) {
        self.system_clock.note(self.time, observed);
        // What their `Date` headers showed may be from before the machine slept.
        for provider in self.providers.values_mut() {
            provider.clock = Default::default();
        }
        self.align_calendars();
    }

    pub(super) fn align_calendars(&mut self) {
        let (offset, now) = (self.system_clock.offset(), self.time);
        for pool in self.pools.values_mut() {
            let (before, is_read) = (pool.open_window(), pool.upstream.observed_at.is_some());
            if let Some(meter) = &mut pool.meter {
                meter.align_calendar(offset, is_read);
            }
            pool.follow_window(before, now);
        }
        for meter in self.budgets.meters_mut() {
            meter.align_calendar(offset, false);
        }
    }
}

impl Recorder<'_> {
    pub fn observe_clock(&mut self, measured: Span) {
        if let Some(offset) = self.state().system_clock.step_to(measured) {
            let offset = Some(offset.into());
            self.record(Kind::ClockObserved(ClockObserved { offset }));
        }
    }
}
