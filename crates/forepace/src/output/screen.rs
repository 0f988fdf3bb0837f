//! Colour and redrawing. Both are used only on a terminal, and `NO_COLOR` turns colour off.

use std::io::{self, Write};

use console::{Style, Term};
use forepace_proto::State;

use super::Stdout;

pub fn state_style(state: State) -> Style {
    match state {
        State::Green => Style::new().green(),
        State::Yellow => Style::new().yellow(),
        State::Red => Style::new().red(),
        State::Unspecified => Style::new(),
    }
}

/// A bar of `width` cells, filled to `fraction`.
pub fn gauge(fraction: f64, width: usize) -> String {
    let filled = ((fraction * width as f64).round() as usize).min(width);
    "█".repeat(filled) + &"░".repeat(width - filled)
}

/// Lines that are drawn again in place. Off a terminal, each frame follows the last.
#[derive(Default)]
pub struct Screen {
    drawn_lines: usize,
}

impl Screen {
    pub fn is_live() -> bool {
        Term::stdout().is_term() && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
    }

    pub fn draw(&mut self, frame: &str) -> io::Result<()> {
        if !Self::is_live() {
            return super::line(format_args!("{frame}\n"));
        }
        // The cursor cannot climb back over lines that wrapped or scrolled away, so none may.
        let (rows, columns) = Term::stdout().size();
        let room = usize::from(rows).saturating_sub(1).max(1);
        let mut lines: Vec<_> = frame.lines().collect();
        if lines.len() > room {
            lines.truncate(room - 1);
            lines.push("…");
        }
        let mut text = "\x1b[F".repeat(self.drawn_lines);
        for line in &lines {
            text += &console::truncate_str(line, usize::from(columns).saturating_sub(1), "…");
            text += "\x1b[K\n";
        }
        self.drawn_lines = lines.len();
        write!(Stdout, "{text}\x1b[J")?;
        Stdout.flush()
    }
}
