//! Tells the user what the proxy is doing, without a line for every call.

use std::{
    collections::HashMap,
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

const REPEAT_AFTER: Duration = Duration::from_secs(300);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Topic {
    Waiting,
    Ungoverned,
    PlanLogin,
    Unreported,
}

pub struct Notices {
    notify: fn(&str),
    last: Mutex<HashMap<Topic, Instant>>,
}

impl Notices {
    pub fn new(notify: fn(&str)) -> Self {
        let last = Mutex::default();
        Self { notify, last }
    }

    /// Does nothing if this topic was reported recently.
    pub async fn tell(&self, topic: Topic, message: impl Future<Output = Option<String>>) {
        if self.take_turn(topic)
            && let Some(message) = message.await
        {
            (self.notify)(&message);
        }
    }

    pub async fn say(&self, topic: Topic, message: impl Into<String>) {
        self.tell(topic, async { Some(message.into()) }).await;
    }

    fn take_turn(&self, topic: Topic) -> bool {
        let mut last = self.last.lock().unwrap_or_else(PoisonError::into_inner);
        let due = (last.get(&topic)).is_none_or(|time| time.elapsed() >= REPEAT_AFTER);
        if due {
            last.insert(topic, Instant::now());
        }
        due
    }
}
