//! Numbers with either decimal mark, and with or without grouped thousands.

use std::str::FromStr;

use super::{Cell, TraceError};

/// What may stand between thousands besides the mark that is not the decimal one.
const SPACERS: [char; 7] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’', '_'];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecimalMark {
    Point,
    Comma,
}

impl FromStr for DecimalMark {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.to_lowercase().as_str() {
            "point" | "." => Ok(Self::Point),
            "comma" | "," => Ok(Self::Comma),
            _ => Err("expected `point` or `comma`"),
        }
    }
}

impl DecimalMark {
    /// The first number that reads only one way settles it for the whole file.
    pub(super) fn detect<'a>(
        cells: impl Iterator<Item = Cell<'a>>,
        separator: u8,
    ) -> Result<Self, TraceError> {
        let mut doubtful = None;
        for cell in cells {
            match (Self::Point.parse(cell.text), Self::Comma.parse(cell.text)) {
                (Some(_), None) => return Ok(Self::Point),
                (None, Some(_)) => return Ok(Self::Comma),
                // Only locales that separate fields with semicolons write 1.234 for a thousand.
                (a, b) if a != b && (separator == b';' || cell.text.contains(',')) => {
                    doubtful.get_or_insert(cell);
                }
                _ => {}
            }
        }
        doubtful.map_or(Ok(Self::Point), |cell| {
            let fix = "can be read two ways; pass `--decimal point` or `--decimal comma`";
            Err(cell.error("number", fix))
        })
    }

    /// A finite number, if that is what `text` is under this mark.
    pub(super) fn parse(self, text: &str) -> Option<f64> {
        let (decimal, other) = match self {
            Self::Point => ('.', ','),
            Self::Comma => (',', '.'),
        };
        let is_spacer = |letter| letter == other || SPACERS.contains(&letter);
        let (whole, fraction) = text.split_once(decimal).unwrap_or((text, ""));
        let number: f64 = if whole.contains(is_spacer) {
            let mut groups = whole.trim_start_matches(['+', '-']).split(is_spacer);
            let lead = groups.next()?;
            let leads = (1..=3).contains(&lead.len()) && !lead.starts_with('0');
            (leads && groups.all(|group| group.len() == 3)).then_some(())?;
            format!("{}.{fraction}", whole.replace(is_spacer, ""))
                .parse()
                .ok()?
        } else if self == Self::Comma {
            text.replace(',', ".").parse().ok()?
        } else {
            text.parse().ok()?
        };
        number.is_finite().then_some(number)
    }
}
