//! The governor as a pure state machine. Internal to forepace: its interface may change at any time.
//!
//! [`Engine::decide`] turns a [`Command`] and the time into events and answers, and
//! [`State::apply`] folds events into the state. Time arrives as an argument, all I/O is left to
//! the caller, and every random draw is seeded. Equal inputs therefore give equal outputs, whether
//! they come from live traffic, a stored log or a simulation.
//!
//! The [`State`] is all that the log can rebuild. The [`Engine`] adds what means nothing once its
//! callers are gone: the queue, whose turn it is, and which forecasts are due.
//!
//! | Module | Job |
//! |---|---|
//! | `engine` | Takes commands, emits events, keeps the deadlines |
//! | `ask` | From an intent to its verdict: limits, budgets, rules, pacing and the queue |
//! | `settle` | Reports, cancels, renewals and expiry |
//! | `provider` | What a provider's replies mean for its pools |
//! | `forecasting` | Which forecasts are due, and the jobs that compute them |
//! | `fleet` | Slices of a quota that many sidecars share |
//! | `state` | The fold, and the lists read from it |
//! | `meter` | The count behind one limit |
//! | `settings` | The governing part of the config |

mod amount;
mod ask;
mod command;
mod engine;
pub mod fleet;
mod forecasting;
pub mod limits;
mod meter;
mod names;
mod provider;
mod recent;
mod settings;
mod settle;
mod state;
mod time;
mod timers;
mod window;

pub use amount::Amount;
pub use command::{Answer, Call, CallerId, Command, Grant, Output, Rejection, RejectionKind};
pub use engine::Engine;
pub use forecasting::{ForecastJob, ForecastResult};
pub use names::{
    ANONYMOUS, OTHERS, OUTSIDE, PEERS, check_identity, provider_of, scope_prefixes, suggestion,
};
pub use settings::{
    BudgetSettings, CheckedSettings, IdentitySettings, Kind, Length, Level, PolicySettings,
    PoolSettings, Portion, Settings, SettingsError,
};
pub use state::State;
pub use time::{Span, Time};
pub use window::Period;
