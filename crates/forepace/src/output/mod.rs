//! Printing. Use these in place of `println!`, which panics when the reader has gone.

mod human;
mod screen;
mod table;
mod text;

use std::{
    fmt::Display,
    io::{self, Write},
};

pub use human::{amount, counted, duration, percent, percentages, seconds_between};
pub use screen::{Screen, gauge, state_style, wrap};
pub use table::Table;
pub use text::{csv_text, error_line, plain};

use crate::exit;

/// Standard output that ends the process quietly once its reader has gone, as SIGPIPE would.
pub struct Stdout;

impl Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        exit_if_closed(io::stdout().write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        exit_if_closed(io::stdout().flush())
    }
}

fn exit_if_closed<T>(result: io::Result<T>) -> io::Result<T> {
    match result {
        // Not 0, which from `ask` would mean "approved".
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
            std::process::exit(exit::CLOSED_PIPE.into())
        }
        result => result,
    }
}

/// Prints a line on standard output.
pub fn line(text: impl Display) -> io::Result<()> {
    Stdout.write_all(format!("{text}\n").as_bytes())
}

/// Prints a value as JSON on one line, so that a stream of values is JSON Lines.
pub fn json(value: &impl serde::Serialize) -> io::Result<()> {
    line(text::escape_json(&serde_json::to_string(value)?))
}

/// Prints a line on standard error, marked as ours because another program may write there too.
pub fn warn(message: &str) {
    note(format_args!("forepace: {}", plain(message)));
}

/// Prints a line on standard error. If that fails there is nowhere left to say so.
pub fn note(text: impl Display) {
    let _ = io::stderr().write_all(format!("{text}\n").as_bytes());
}
