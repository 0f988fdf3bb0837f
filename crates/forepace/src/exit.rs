//! Exit codes. Those for verdicts come from `sysexits.h`, so that they seldom collide with the
//! codes of a command under `forepace run`.

use std::process::ExitCode;

use forepace_client::Error;

const FAILED: u8 = 1;
/// The same as clap's, for a command line that it cannot parse.
const BAD_INPUT: u8 = 2;
const UNREACHABLE: u8 = 69;
pub const THROTTLED: u8 = 75;
pub const DENIED: u8 = 77;
/// A shell reports a process that a signal ended as this plus the signal's number.
pub const SIGNALLED: u8 = 128;
pub const CLOSED_PIPE: u8 = SIGNALLED + 13;

/// For `--help`.
pub const HELP: &str = "Exit codes: 0 approved, 75 throttled, 77 denied, 69 daemon unreachable, 2 bad input, 1 any other failure.";

/// An error that exits with the code for bad input.
pub fn bad_input(message: impl Into<String>) -> anyhow::Error {
    Error::Invalid(message.into()).into()
}

pub fn code_for(error: &anyhow::Error) -> ExitCode {
    ExitCode::from(match error.downcast_ref() {
        Some(Error::Invalid(_) | Error::Settings(_)) => BAD_INPUT,
        Some(Error::Unreachable { .. }) => UNREACHABLE,
        Some(Error::Throttled { .. }) => THROTTLED,
        Some(Error::Denied { .. }) => DENIED,
        _ => FAILED,
    })
}
