//! The rule language of forepace. This crate is internal, and its interface may change in any release.
//!
//! A rule's condition is CEL. It is parsed, type-checked and compiled when the policy loads, so that
//! a mistake is found then, and evaluating it looks up no name and allocates nothing.

mod action;
mod compile;
mod facts;
mod fields;
mod parse;
mod policy;
mod rule;
mod suggest;
mod tree;

pub use action::{Action, Wait};
pub use facts::{Budget, Facts, Intent, LocalTime, Outlook, Pool, WEEKDAYS};
pub use policy::{BUILTIN, Policy};
pub use rule::{EvalError, Rule, RuleError, RuleSpec};
pub use suggest::{is_typo, nearest};
