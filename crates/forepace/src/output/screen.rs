//! Colour and redrawing. Both are used only on a terminal, and `NO_COLOR` turns colour off.

use std::io::{self, Write};

use console::{Style, Term, measure_text_width};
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

/// Breaks plain text between words into lines of at most `width` columns.
pub fn wrap(text: &str, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        match lines.last_mut() {
            Some(line) if measure_text_width(line) + measure_text_width(word) < width => {
                *line += &format!(" {word}")
            }
            _ => lines.push(word.to_owned()),
        }
    }
    lines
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

    /// How many columns a line may take. There is no limit off a terminal.
    pub fn width() -> usize {
        let size = Term::stdout().size_checked();
        size.map_or(usize::MAX, |(_, columns)| {
            usize::from(columns).saturating_sub(1)
        })
    }

    pub fn draw(&mut self, frame: &str) -> io::Result<()> {
        if !Self::is_live() {
            return super::line(format_args!("{frame}\n"));
        }
        // The cursor cannot climb back over lines that wrapped or scrolled away, so none may.
        let ((rows, _), width) = (Term::stdout().size(), Self::width());
        let room = usize::from(rows).saturating_sub(1).max(1);
        let mut lines: Vec<_> = frame.lines().collect();
        if lines.len() > room {
            lines.truncate(room - 1);
            lines.push("…");
        }
        let mut text = "\x1b[F".repeat(self.drawn_lines);
        for line in &lines {
            text += &console::truncate_str(line, width, "…");
            text += "\x1b[K\n";
        }
        self.drawn_lines = lines.len();
        write!(Stdout, "{text}\x1b[J")?;
        Stdout.flush()
    }
}
