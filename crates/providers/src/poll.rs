//! Polls of a provider's quota endpoint: what they find, and how long to wait for the next.

#[cfg(feature = "poll")]
mod body;
#[cfg(feature = "poll")]
mod poller;

use std::{fmt, time::Duration};

#[cfg(feature = "poll")]
pub use poller::Poller;

use crate::{
    Observation,
    reading::{DAY, HOUR},
};

/// One poll's outcome.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Poll {
    /// Zero when no reply came.
    pub status: u32,
    pub error: Option<PollError>,
    /// A refusal in here is about the poller, never about callers.
    pub observation: Observation,
    /// How long the reply took.
    pub took: Duration,
    /// The configured time between polls, with this poll's jitter.
    pub interval: Duration,
}

/// Why a poll failed. These are fixed words, so that no URL, token or reply reaches the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PollError {
    Unreachable,
    TimedOut,
    Redirected,
    Refused,
    Unauthorized,
    NotFound,
    Failed,
    TooLarge,
    Unreadable,
}

impl fmt::Display for PollError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Unreachable => "the endpoint could not be reached",
            Self::TimedOut => "the endpoint did not answer in time",
            Self::Redirected => "the endpoint redirects, which is never followed",
            Self::Refused => "the endpoint limits how often it is polled",
            Self::Unauthorized => "the endpoint did not accept the credentials",
            Self::NotFound => "the endpoint does not exist",
            Self::Failed => "the endpoint answered with an error",
            Self::TooLarge => "the reply is too large",
            Self::Unreadable => "the reply holds no figures where they were expected",
        })
    }
}

impl Poll {
    /// The wait before the next poll, after `failures` in a row that include this one. The
    /// provider's own advice can only lengthen it.
    pub fn back_off(&self, failures: u32) -> Duration {
        match self.error {
            // GitHub Enterprise Server answers so when its limits are off.
            Some(PollError::NotFound) => DAY,
            _ => (self.interval.saturating_mul(1 << failures.min(12))).min(self.interval.max(HOUR)),
        }
    }
}
