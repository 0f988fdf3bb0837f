//! One message when a condition begins and one when it ends. It is kept in a file, so that a
//! restart neither repeats a message nor loses one.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    io::{ErrorKind, Write},
    path::Path,
};

use forepace_engine::{Span, Time};
use forepace_proto::Timestamp;
use serde::{Deserialize, Serialize};

use super::conditions::Condition;
use crate::{config::Alert, decode_text, limits::MAX_EPISODES};

/// The waits between the attempts at one message.
const RETRY_AFTER: [Span; 5] = [
    Span::seconds(1),
    Span::seconds(5),
    Span::seconds(30),
    Span::seconds(120),
    Span::seconds(600),
];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Message {
    pub text: String,
    pub alert: Alert,
    pub subject: String,
    pub state: Stage,
    /// The same in both messages of an episode, and in every attempt at them.
    pub episode: String,
    pub time: Timestamp,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Stage {
    Began,
    Ended,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Episodes {
    open: BTreeMap<String, Episode>,
    /// They are delivered in order, so that no end comes before its beginning.
    unsent: VecDeque<Message>,
    /// At the first of those.
    attempts: usize,
    retry_at: Time,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Episode {
    /// What to send when it is over.
    end: Message,
    gone_since: Option<Time>,
}

impl Episodes {
    pub fn update(&mut self, conditions: Vec<Condition>, clear_after: Span, now: Time) {
        let mut present = BTreeSet::new();
        for condition in conditions {
            let Condition {
                alert,
                subject,
                budget_id,
                text,
                end_text,
            } = condition;
            let key = format!("{} {budget_id} {subject}", <&str>::from(alert));
            // One that finds no room begins later, if it lasts.
            let has_room = self.open.len() + self.unsent.len() < MAX_EPISODES;
            if let Some(text) = text.filter(|_| has_room && !self.open.contains_key(&key)) {
                let episode = format!("{:016x}", rand::random::<u64>());
                let began = Message {
                    text,
                    alert,
                    subject,
                    state: Stage::Began,
                    episode,
                    time: now.into(),
                };
                let end = Message {
                    text: end_text,
                    state: Stage::Ended,
                    ..began.clone()
                };
                self.unsent.push_back(began);
                self.open.insert(
                    key.clone(),
                    Episode {
                        end,
                        gone_since: None,
                    },
                );
            }
            present.insert(key);
        }
        let ended = self.open.extract_if(.., |key, episode| {
            episode.gone_since =
                (!present.contains(key)).then(|| episode.gone_since.unwrap_or(now));
            episode
                .gone_since
                .is_some_and(|since| now - since >= clear_after)
        });
        let time = now.into();
        self.unsent.extend(ended.map(|(_, episode)| Message {
            time,
            ..episode.end
        }));
    }

    /// The message to send now, if there is one.
    pub fn begin_attempt(&mut self, now: Time) -> Option<Message> {
        let message = self.unsent.front().filter(|_| self.retry_at <= now)?;
        self.retry_at = now + RETRY_AFTER.get(self.attempts).copied().unwrap_or_default();
        self.attempts = self.attempts.saturating_add(1);
        Some(message.clone())
    }

    /// Returns whether that was the last attempt at the message.
    pub fn end_attempt(&mut self, delivered: bool) -> bool {
        let is_last = delivered || self.attempts > RETRY_AFTER.len();
        if is_last {
            self.unsent.pop_front();
            (self.attempts, self.retry_at) = Default::default();
        }
        is_last
    }

    /// If the file cannot be read, the open episodes are announced again.
    pub async fn load(file: &Path) -> Self {
        let read = match tokio::fs::read(file).await {
            Err(error) if error.kind() == ErrorKind::NotFound => return Self::default(),
            read => read,
        };
        let parse = || anyhow::Ok(serde_json::from_str(&decode_text(&read?)?)?);
        parse().unwrap_or_else(|error| {
            tracing::warn!(
                "cannot read {}, so a message may be repeated: {error}",
                file.display()
            );
            Self::default()
        })
    }

    pub async fn save(&self, file: &Path) {
        let (episodes, path) = (self.clone(), file.to_owned());
        let write = tokio::task::spawn_blocking(move || {
            let next = path.with_extension("next");
            let mut out = std::fs::File::create(&next)?;
            out.write_all(&serde_json::to_vec(&episodes)?)?;
            out.sync_all()?;
            std::fs::rename(next, path)
        });
        if let Ok(Err(error)) = write.await {
            tracing::warn!(
                "cannot write {}, so a restart may repeat a message: {error}",
                file.display()
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn degraded(can_begin: bool) -> Vec<Condition> {
        vec![Condition {
            alert: Alert::Degraded,
            subject: "acme".into(),
            budget_id: String::new(),
            text: can_begin.then(|| "down".into()),
            end_text: "up".into(),
        }]
    }

    /// Each attempt's second and text, over an hour of one look a second.
    fn attempts(conditions: impl Fn(i64) -> Vec<Condition>, delivered: bool) -> Vec<(i64, String)> {
        let (mut episodes, mut attempts) = (Episodes::default(), Vec::new());
        for second in 0..3600 {
            let now = Time::default() + Span::seconds(second);
            episodes.update(conditions(second), Span::MINUTE, now);
            while let Some(message) = episodes.begin_attempt(now) {
                attempts.push((second, message.text));
                episodes.end_attempt(delivered);
            }
        }
        attempts
    }

    #[test]
    fn a_condition_that_flickers_is_one_episode() {
        let flickering = |second| match second {
            ..10 | 600..900 => degraded(false),
            ..600 if second % 50 == 10 => degraded(true),
            _ => Vec::new(),
        };
        assert_eq!(
            attempts(flickering, true),
            [(10, "down".into()), (960, "up".into())]
        );
    }

    #[test]
    fn a_message_is_tried_six_times() {
        let seconds = attempts(|_| degraded(true), false)
            .into_iter()
            .map(|attempt| attempt.0);
        assert_eq!(Vec::from_iter(seconds), [0, 1, 6, 36, 156, 756]);
    }
}
