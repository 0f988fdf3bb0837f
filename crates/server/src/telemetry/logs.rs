//! The daemon's own log lines, on standard error.

use std::{
    io::{self, IsTerminal},
    str::FromStr,
};

use tracing_subscriber::EnvFilter;

#[derive(Clone, Copy, Debug)]
pub enum LogFormat {
    Text,
    /// One object a line.
    Json,
}

impl FromStr for LogFormat {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.trim().to_lowercase().as_str() {
            "text" => Ok(Self::Text),
            "json" => Ok(Self::Json),
            _ => Err("expected text or json"),
        }
    }
}

/// Logs what `RUST_LOG` selects. Only the first call in a process has an effect.
pub fn init_logs(format: LogFormat) {
    let selection = std::env::var("RUST_LOG")
        .ok()
        .filter(|text| !text.is_empty());
    let filter = EnvFilter::new(selection.as_deref().unwrap_or("warn,forepace=info"));
    let logs = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(io::stderr)
        // It would report a closed standard error by writing to it, and panic.
        .log_internal_errors(false);
    let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let _ = match format {
        LogFormat::Text => logs.with_target(false).with_ansi(colour).try_init(),
        LogFormat::Json => logs.json().flatten_event(true).try_init(),
    };
}
