//! How a decision becomes a fact.

use forepace_proto::{Event, event::Kind};

use super::State;
use crate::Time;

/// Applies events as they are decided, and collects them for the log. Each step of a decision
/// therefore sees the state that the step before it left.
pub(crate) struct Recorder<'a> {
    state: &'a mut State,
    events: &'a mut Vec<Event>,
    now: Time,
}

impl<'a> Recorder<'a> {
    pub fn new(state: &'a mut State, events: &'a mut Vec<Event>, now: Time) -> Self {
        Self { state, events, now }
    }

    pub fn state(&self) -> &State {
        self.state
    }

    pub fn now(&self) -> Time {
        self.now
    }

    /// The one way in which a running engine changes its state.
    pub fn record(&mut self, kind: Kind) {
        let event = Event {
            sequence: self.state.sequence() + 1,
            time: Some(self.now.into()),
            kind: Some(kind),
        };
        self.state.apply(&event);
        self.events.push(event);
    }
}
