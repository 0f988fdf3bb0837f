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
//! It is built in layers, and each uses only those below it.
//!
//! | Layer | Job |
//! |---|---|
//! | `engine` | Commands in, events and answers out, and the deadlines |
//! | `scheduler` | Who waits, in what order and until when |
//! | `admission` | May this intent go now? Limits, budgets, the circuit breaker, the hold and the rules |
//! | `settle`, `upstream`, `fleet`, `forecasting` | From a report, a reply, a sync or a forecast to events |
//! | `operator`, `why` | From an operator's request to events, and from the totals to an explanation |
//! | `calls`, `billing` | From a described call to its pools and costs, and to what it costs in money |
//! | `ledger` | Pools, budgets and leases: the fold over the log |
//! | `meter` | The count behind one limit, for each kind of window |
//! | The rest | Amounts, times, names and settings |

mod admission;
mod amount;
mod billing;
mod calls;
mod command;
mod engine;
pub mod fleet;
mod forecasting;
mod grant;
mod ledger;
pub mod limits;
mod meter;
mod money;
mod names;
mod operator;
mod quota;
mod recent;
mod rejection;
mod request;
mod scheduler;
mod settings;
mod settle;
mod time;
mod timers;
mod upstream;
mod why;
mod window;
mod words;

pub use amount::Amount;
pub use command::{Answer, Call, CallerId, Command, Output};
pub use engine::Engine;
pub use forecasting::{ForecastJob, ForecastResult};
pub use grant::Grant;
pub use ledger::{State, SystemClock};
pub use names::{
    ANONYMOUS, EVERYBODY, OTHERS, OUTSIDE, PEERS, check_identity, check_scope, fits, is_within,
    provider_of, scope_prefixes, suggestion,
};
pub use operator::{describe_pause, paused_calls};
pub use rejection::{Rejection, RejectionKind};
pub use settings::{
    BudgetSettings, CheckedSettings, IdentitySettings, PolicySettings, PoolSettings, PriceFile,
    Settings, SettingsError,
};
pub use time::{Span, Time};
pub use why::describe_obstacle;
pub use window::Period;
pub use words::{Kind, Length, Portion, Urgency};
