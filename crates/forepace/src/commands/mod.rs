//! One module a command, each with its `Args` and a `run`.

pub mod completions;
