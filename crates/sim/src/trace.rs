//! Request traces, read from logs as people have them.
//!
//! A log streams through these stages, and only a [`Row`] is kept of each call.
//!
//! | Module | Job |
//! |---|---|
//! | `files`, `text` | From paths to decompressed, decoded text |
//! | `shape` | Whether that text is a table, JSON, or the log of a program that we know |
//! | `table`, `json`, `log_line`, `flatten` | From text to records with named columns |
//! | `names`, `columns` | Which columns hold the time, the cost and the identity |
//! | `import`, `time`, `number`, `ambiguity` | From records to rows |
//! | `agents`, `events` | From the logs of Claude Code, Codex and forepace to rows |
//! | `rows` | Collects the rows, and the summary of what was read |

mod agents;
mod ambiguity;
mod columns;
mod events;
mod files;
mod flatten;
mod import;
mod json;
mod log_line;
mod names;
mod number;
mod rows;
mod shape;
mod table;
mod text;
mod time;

use std::{
    fmt::Display,
    io::{self, Read},
    path::PathBuf,
};

use self::{
    agents::AgentLogs, events::Events, files::Input, flatten::Flattener, rows::Rows, shape::Shape,
    text::Text,
};
pub use self::{
    number::DecimalMark,
    rows::{Layout, Skipped, Summary},
    time::DateOrder,
};

/// Options that override what is detected. The default detects everything.
#[derive(Clone, Debug, Default)]
pub struct Format {
    /// Each column is a heading in any letter case, a position counted from 1, or the path of a
    /// JSON field. Several joined by `+` are added up.
    pub time_column: Option<String>,
    /// With `none`, every row costs 1.
    pub cost_column: Option<String>,
    /// With `none`, all rows have one identity.
    pub identity_column: Option<String>,
    pub decimal_mark: Option<DecimalMark>,
    pub date_order: Option<DateOrder>,
    /// Which pool to read from forepace's own events.
    pub pool: Option<String>,
    /// Count a row that cannot be read as skipped, instead of stopping at it.
    pub skip_bad_rows: bool,
}

/// One request, or one bin of them.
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

/// Its messages name the command line's options for a [`Format`].
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum TraceError {
    /// The file could not be read.
    #[error("{0}")]
    Unreadable(String),
    /// Nothing in it looks like timed calls. In a folder, such a file is left out.
    #[error("{0}")]
    NotALog(String),
    #[error("{0}")]
    Invalid(String),
}

impl TraceError {
    fn empty() -> Self {
        Self::NotALog("it has no rows".into())
    }

    /// Says where the problem is.
    fn at(mut self, place: impl Display) -> Self {
        let (Self::Unreadable(text) | Self::NotALog(text) | Self::Invalid(text)) = &mut self;
        *text = format!("{place}: {text}");
        self
    }
}

impl From<io::Error> for TraceError {
    fn from(error: io::Error) -> Self {
        match error.raw_os_error() {
            Some(_) => Self::Unreadable(error.to_string()),
            None => Self::Invalid(format!("it is damaged or cut short: {error}")),
        }
    }
}

impl Trace {
    /// Reads files and folders as one trace. The path `-` is standard input.
    pub fn read(paths: &[PathBuf], format: &Format) -> Result<(Self, Summary), TraceError> {
        let inputs = files::list(paths)?;
        // The folders of Claude Code and Codex also hold histories and caches that look like logs.
        let has_agent_logs = inputs.iter().any(|input| {
            let text = || Text::new(input.open()?);
            input.in_folder && text().is_ok_and(|text| Shape::of(&text) == Shape::AgentLog)
        });
        let mut reader = Reader::new(format);
        for input in &inputs {
            reader.rows.begin_file(&input.name(), inputs.len() > 1);
            match reader.read_input(input, input.in_folder && has_agent_logs) {
                Ok(()) => reader.rows.summary.files += 1,
                Err(TraceError::NotALog(why)) if input.in_folder => {
                    reader.rows.summary.left_out.push((input.name(), why));
                }
                Err(error) => return Err(error.at(input.name())),
            }
        }
        reader
            .finish()
            .map_err(|error| error.at(files::name(paths)))
    }

    /// Reads one log from its bytes.
    pub fn parse(bytes: impl Read, format: &Format) -> Result<(Self, Summary), TraceError> {
        let (mut reader, text) = (Reader::new(format), Text::new(bytes)?);
        reader.read(Shape::of(&text), text, "")?;
        reader.finish()
    }

    /// The time of the last row.
    pub fn seconds(&self) -> f64 {
        self.rows.last().map_or(0.0, |row| row.seconds)
    }
}

/// What is carried from one file to the next.
struct Reader<'a> {
    format: &'a Format,
    rows: Rows,
    agents: AgentLogs,
    events: Events,
}

impl<'a> Reader<'a> {
    fn new(format: &'a Format) -> Self {
        Self {
            format,
            rows: Rows::new(format),
            agents: AgentLogs::default(),
            events: Events::default(),
        }
    }

    fn read_input(&mut self, input: &Input, only_agent_logs: bool) -> Result<(), TraceError> {
        let text = Text::new(input.open()?)?;
        let shape = match Shape::of(&text) {
            shape if !only_agent_logs => shape,
            Shape::AgentLog | Shape::Lines => Shape::AgentLog,
            _ => return Err(TraceError::NotALog("it is not a session log".into())),
        };
        self.read(shape, text, &input.name())
    }

    fn read(&mut self, shape: Shape, text: Text, name: &str) -> Result<(), TraceError> {
        let (format, rows) = (self.format, &mut self.rows);
        match shape {
            Shape::Table => table::read(text, format, rows),
            Shape::Lines => json::read_lines(text, Flattener::new("line", format, rows)),
            Shape::Document => json::read_document(text, Flattener::new("record", format, rows)),
            Shape::AgentLog => self.agents.read(text, name, format, rows),
            Shape::Events => self.events.read(text, format, rows),
        }
    }

    fn finish(mut self) -> Result<(Trace, Summary), TraceError> {
        self.events.finish(self.format, &mut self.rows)?;
        self.rows.finish()
    }
}
