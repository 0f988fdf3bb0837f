//! May this intent go now, and if not, when? Nothing here changes anything.
//!
//! | Module | Job |
//! |---|---|
//! | `intent` | Checks the fields of an ask |
//! | `judge` | Collects the conditions: the circuit breaker, limits and a fleet's slices |
//! | `budget` | Adds those of a budget, and of its open reservations |
//! | `pause` | Whether an operator has paused it |
//! | `rules` | Adds those of the policy's rules, and tells them the facts |
//! | `hold`, `shares` | How much is held back for others |
//! | `check`, `plan` | The first time at which all the conditions are met, given who is ahead |
//! | `lines`, `pace`, `contention` | What the scheduler remembers for admission to read |
//! | `decision`, `reason` | The result, and its words |

mod budget;
mod check;
mod claims;
mod contention;
mod decision;
mod facts;
mod hold;
mod intent;
mod judge;
mod lines;
mod pace;
mod pause;
mod plan;
mod pool_case;
mod reason;
mod rules;
mod shares;
mod slices;

pub(crate) use self::{
    contention::Contention,
    decision::{Cause, Decision, Delay, Outcome},
    hold::HeldFor,
    intent::Intent,
    judge::judge,
    lines::{Booking, GRACE, LOOKAHEAD, Lines, Order, Passing, Place, Priority, Promise, WaitKey},
    pace::PacingState,
    reason::reason,
    shares::Shares,
    slices::tell_fleet,
};
use crate::{CheckedSettings, State, Time, fleet::Fleet};

/// What depends on the callers of the moment, and so is not in the log.
#[derive(Debug, Default)]
pub(crate) struct Traffic {
    pub lines: Lines,
    pub paces: PacingState,
    pub shares: Shares,
    pub contention: Contention,
}

/// One intent, and everything that it is judged by.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub intent: &'a Intent,
    pub place: Place,
    pub state: &'a State,
    pub checked: &'a CheckedSettings,
    pub traffic: &'a Traffic,
    pub fleet: Option<&'a Fleet>,
    pub now: Time,
}
