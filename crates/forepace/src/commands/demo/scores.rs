//! Each side's figures so far, and the moments worth a line of commentary.

use std::{collections::BTreeMap, time::Duration};

use serde::Serialize;

use super::workload::{Caller, Progress, Side, Step};
use crate::output::duration;

#[derive(Clone, Copy, Default, Serialize)]
pub struct Score {
    pub served: u32,
    pub refused: u32,
    pub held_back: u32,
    pub mean_wait_seconds: f64,
    pub longest_wait_seconds: f64,
    /// From a caller's first call to the end of its last.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wall_seconds: Option<f64>,
}

impl Score {
    fn add(&mut self, step: &Step) {
        match step {
            Step::Refused => self.refused += 1,
            Step::HeldBack(_) => self.held_back += 1,
            Step::Served { wait } => {
                let wait = wait.as_secs_f64();
                self.served += 1;
                self.mean_wait_seconds += (wait - self.mean_wait_seconds) / f64::from(self.served);
                self.longest_wait_seconds = self.longest_wait_seconds.max(wait);
            }
            Step::Finished { after } => {
                let longest = after.as_secs_f64().max(self.wall_seconds.unwrap_or(0.0));
                self.wall_seconds = Some(longest);
            }
        }
    }
}

/// One side's figures, in all and by caller.
#[derive(Default, Serialize)]
pub struct SideScores {
    #[serde(flatten)]
    pub total: Score,
    agents: BTreeMap<&'static str, Score>,
}

impl SideScores {
    pub fn of(&self, caller: Caller) -> Score {
        self.agents.get(caller.name()).copied().unwrap_or_default()
    }
}

pub struct Comment {
    pub at: Duration,
    pub text: String,
}

#[derive(Default, Serialize)]
pub struct Scores {
    pub without_forepace: SideScores,
    pub with_forepace: SideScores,
    #[serde(skip)]
    pub comments: Vec<Comment>,
}

impl Scores {
    pub fn add(&mut self, Progress { side, caller, step }: Progress, at: Duration) {
        let (scores, label) = match side {
            Side::Direct => (&mut self.without_forepace, "without forepace"),
            Side::Governed => (&mut self.with_forepace, "with forepace"),
        };
        scores.total.add(&step);
        let (name, own) = (
            caller.name(),
            scores.agents.entry(caller.name()).or_default(),
        );
        own.add(&step);
        let text = match step {
            Step::Served { .. } if own.served == 1 && side == Side::Direct => {
                format!("the {name} starts")
            }
            Step::Refused if own.refused == 1 => {
                format!("{label}, the {name} gets a 429 and waits for the reset")
            }
            Step::HeldBack(reason) if own.held_back == 1 => {
                format!("{label}, the {name} waits: {reason}")
            }
            Step::Finished { after } if caller == Caller::Batch => {
                format!(
                    "{label}, the batch is done in {}",
                    duration(after.as_secs_f64())
                )
            }
            _ => return,
        };
        self.comments.push(Comment { at, text });
    }
}
