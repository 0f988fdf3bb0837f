//! Request traces, read from CSV as people and spreadsheets save it.

mod layout;
mod number;
mod time;

use std::collections::HashMap;

use layout::Layout;
pub use number::DecimalMark;
pub use time::DateOrder;

/// No cost is larger. It keeps sums and their squares finite.
const MAX_COST: f64 = 1e15;

/// What the file cannot say for itself. The default detects everything.
#[derive(Clone, Debug, Default)]
pub struct Format {
    /// Each column is a heading in any letter case, or a position counted from 1.
    pub time_column: Option<String>,
    /// With `none`, every row costs 1.
    pub cost_column: Option<String>,
    pub identity_column: Option<String>,
    pub decimal_mark: Option<DecimalMark>,
    pub date_order: Option<DateOrder>,
}

/// One request, or one bin of them at the bin's end.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Row {
    pub seconds: f64,
    /// An index into [`Trace::identities`].
    pub identity: usize,
    pub cost: f64,
}

/// At least one row, sorted by time. Dates and Unix times count from the earliest.
#[derive(Clone, Debug, PartialEq)]
pub struct Trace {
    pub rows: Vec<Row>,
    /// A trace without identities has one, named `all`.
    pub identities: Vec<String>,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum TraceError {
    #[error("it has no rows")]
    Empty,
    #[error("found no {role} column among: {headings}; name it with --{role}-column{hint}")]
    NoColumn {
        role: &'static str,
        headings: String,
        hint: &'static str,
    },
    #[error("it has no column {name:?}, only: {headings}")]
    UnknownColumn { name: String, headings: String },
    #[error("line {line}: {problem}")]
    Line { line: u64, problem: String },
}

/// A field's text, and where to send the reader if it is wrong.
#[derive(Clone, Copy)]
struct Cell<'a> {
    line: u64,
    text: &'a str,
}

impl Cell<'_> {
    fn error(self, role: &str, problem: &str) -> TraceError {
        let text: String = self.text.chars().take(60).collect();
        TraceError::Line {
            line: self.line,
            problem: format!("the {role} {text:?} {problem}"),
        }
    }
}

impl Trace {
    /// Reads decoded text. Its errors name the command line's options for a [`Format`].
    pub fn parse(text: &str, format: &Format) -> Result<Self, TraceError> {
        let layout = Layout::detect(text, format)?;
        let times = layout.cells(layout.time);
        let costs = layout.cost.map(|column| layout.cells(column));
        let numbers = times.iter().chain(costs.iter().flatten()).copied();
        let mark = match format.decimal_mark {
            Some(mark) => mark,
            None => DecimalMark::detect(numbers, layout.separator)?,
        };

        let seconds = time::seconds(&times, layout.heading(layout.time), mark, format.date_order)?;
        let mut rows: Vec<_> = (seconds.into_iter())
            .map(|seconds| Row {
                seconds,
                identity: 0,
                cost: 1.0,
            })
            .collect();
        for (row, cell) in rows.iter_mut().zip(costs.into_iter().flatten()) {
            row.cost = (mark.parse(cell.text))
                .filter(|cost| (0.0..=MAX_COST).contains(cost))
                .ok_or_else(|| cell.error("cost", "is not a number from 0 to 1e15"))?;
        }
        let identities = match layout.identity {
            Some(column) => label(&mut rows, &layout.cells(column)),
            None => vec!["all".to_owned()],
        };
        rows.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
        Ok(Self { rows, identities })
    }

    /// The time of the last row.
    pub fn seconds(&self) -> f64 {
        self.rows.last().map_or(0.0, |row| row.seconds)
    }
}

fn label(rows: &mut [Row], names: &[Cell]) -> Vec<String> {
    let mut identities = Vec::new();
    let mut places = HashMap::new();
    for (row, name) in rows.iter_mut().zip(names) {
        row.identity = *places.entry(name.text).or_insert_with(|| {
            identities.push(name.text.to_owned());
            identities.len() - 1
        });
    }
    identities
}
