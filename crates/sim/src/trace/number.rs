//! Numbers with either decimal mark, and with or without grouped thousands.

use std::str::FromStr;

use super::ambiguity::Readings;

/// What may stand between thousands besides the mark that is not the decimal one.
const SPACERS: [char; 7] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’', '_'];
const CURRENCIES: [char; 4] = ['$', '€', '£', '¥'];

/// In the order of [`readings`].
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

/// What `text` is with a decimal point, and with a decimal comma.
pub(super) fn readings(text: &str) -> Readings {
    if let Ok(whole) = text.parse::<u64>() {
        return Readings::same(whole as f64);
    }
    // A spreadsheet marks a number that it keeps as text with an apostrophe.
    let text = text
        .trim_start_matches('\'')
        .trim_matches(CURRENCIES)
        .trim();
    Readings([DecimalMark::Point, DecimalMark::Comma].map(|mark| mark.parse(text)))
}

pub(super) fn is_number(text: &str) -> bool {
    readings(text).either().is_some()
}

impl DecimalMark {
    /// A finite number, if that is what `text` is under this mark.
    fn parse(self, text: &str) -> Option<f64> {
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
