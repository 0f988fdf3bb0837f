use std::time::Duration;

/// Why a call may not go ahead, or why the daemon could not be asked.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Waiting will not help, or a rule forbids the call.
    #[error("denied: {reason}")]
    #[non_exhaustive]
    Denied {
        /// In plain words.
        reason: String,
        /// The rule that decided; empty when a limit or budget did.
        rule: String,
        /// Pools that the rule suggests instead.
        fallbacks: Vec<String>,
    },
    /// Approval would take longer than the intent's `max_wait`. Nothing was charged.
    #[error("throttled: {reason}")]
    #[non_exhaustive]
    Throttled {
        /// In plain words.
        reason: String,
        /// When to ask again.
        wait: Duration,
        /// Pools that the deciding rule suggests instead.
        fallbacks: Vec<String>,
    },
    /// The daemon did not answer within [`Builder::retry_for`](crate::Builder::retry_for).
    #[error("cannot reach forepace at {endpoint}: {cause}")]
    #[non_exhaustive]
    Unreachable {
        /// Where it was looked for.
        endpoint: String,
        /// The last attempt's failure.
        cause: String,
    },
    /// The request is wrong, as with an unknown pool or a negative cost. It changed nothing.
    #[error("{0}")]
    Invalid(String),
    /// The token is missing or wrong, or does not allow the request.
    #[error("{0}")]
    Unauthorized(String),
    /// One of the client's settings is wrong.
    #[error("{0}")]
    Settings(String),
    /// The daemon could not carry out the request.
    #[error("the daemon failed: {0}")]
    Daemon(String),
}
