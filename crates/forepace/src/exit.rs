//! Exit codes. Those for verdicts come from `sysexits.h`, so that they seldom collide with the
//! codes of a command under `forepace run`.

use std::process::ExitCode;

/// What a shell reports for a process that SIGPIPE ended.
pub const CLOSED_PIPE: u8 = 141;

pub fn code_for(_error: &anyhow::Error) -> ExitCode {
    ExitCode::FAILURE
}
