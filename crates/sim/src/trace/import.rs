//! Turns one file's records into rows. It holds the first records back until it has seen enough of
//! them to choose the columns.

use csv::StringRecord;

use super::{
    Format, TraceError,
    ambiguity::{Ambiguity, Field},
    columns::{Chooser, Columns, TimeColumns},
    names::{Cost, Name, key},
    number,
    rows::{MAX_COST, Rows},
    time::{self, Dates},
};

/// The columns are chosen after so many records with a cost, or so many of any kind.
const SAMPLE_COSTS: usize = 1000;
const SAMPLE_RECORDS: usize = 50_000;
const SAMPLE_BYTES: usize = 16 << 20;

/// How databases and data frames write a missing value.
const BLANKS: [&str; 7] = ["", "-", "null", "none", "n/a", "na", "\\N"];
const TOTALS: [&str; 7] = [
    "total",
    "totals",
    "grandtotal",
    "subtotal",
    "sum",
    "summe",
    "gesamt",
];

pub(super) struct Record {
    /// Its line, or its place among the records of a JSON document.
    pub number: u64,
    pub cells: StringRecord,
}

impl Record {
    /// `None` if the cell is blank.
    pub fn cell(&self, column: usize) -> Option<&str> {
        self.cells
            .get(column)
            .map(tidy)
            .filter(|cell| !is_blank(cell))
    }
}

fn is_blank(cell: &str) -> bool {
    BLANKS.iter().any(|blank| blank.eq_ignore_ascii_case(cell))
}

/// A field without padding, or the quotes that padding hid from the reader.
pub(super) fn tidy(field: &str) -> &str {
    field.trim_matches(|letter: char| letter.is_whitespace() || matches!(letter, '"' | '\u{200b}'))
}

#[derive(Clone, Copy)]
pub(super) enum Source {
    /// Every row is a call, so one with no cost is an idle one.
    Table { separator: u8 },
    /// Calls may be mixed with other records. `unit` is what a record's number counts.
    Json { unit: &'static str },
}

/// Why a record gives no row.
enum Unused {
    Skipped(&'static str),
    Bad(String),
}

pub(super) struct Importer<'a> {
    source: Source,
    format: &'a Format,
    rows: &'a mut Rows,
    first_row: usize,
    names: Vec<Name>,
    sample: Vec<Record>,
    sampled_costs: usize,
    sampled_bytes: usize,
    columns: Option<Columns>,
    dates: Dates,
    decimal_mark: Ambiguity,
    has_clock_times: bool,
}

impl<'a> Importer<'a> {
    pub fn new(source: Source, format: &'a Format, rows: &'a mut Rows) -> Self {
        Self {
            source,
            format,
            first_row: rows.count(),
            rows,
            names: Vec::new(),
            sample: Vec::new(),
            sampled_costs: 0,
            sampled_bytes: 0,
            columns: None,
            dates: Dates::default(),
            decimal_mark: Ambiguity::new(format.decimal_mark.map(|mark| mark as usize)),
            has_clock_times: false,
        }
    }

    pub fn add_column(&mut self, heading: &str) {
        let name = Name::new(heading);
        // A JSON log may first show a count late, when it begins to call another provider.
        let is_count = matches!(name.cost, Some(Cost::TotalTokens | Cost::Tokens(_)))
            && name.has(&["tokens", "token"]);
        self.names.push(name);
        if let Some(columns) = &mut self.columns
            && is_count
            && columns.cost.are_tokens
            && self.format.cost_column.is_none()
        {
            columns.cost = Chooser::new(&self.names, &self.sample).all_tokens();
        }
    }

    /// Whether one of these cells is a number under a name that a cost could have.
    pub fn has_cost<'c>(&self, cells: impl Iterator<Item = &'c str>) -> bool {
        (self.names.iter().zip(cells))
            .any(|(name, cell)| name.cost.is_some() && number::is_number(tidy(cell)))
    }

    pub fn skip(&mut self, reason: &'static str, number: u64) {
        self.rows.skip(reason, (self.unit(), number));
    }

    pub fn push(&mut self, record: Record) -> Result<(), TraceError> {
        if let Some(columns) = self.columns.take() {
            let outcome = self.import(&columns, &record);
            self.columns = Some(columns);
            return outcome;
        }
        self.sampled_costs += usize::from(self.has_cost(record.cells.iter()));
        self.sampled_bytes +=
            record.cells.as_slice().len() + size_of::<usize>() * record.cells.len();
        self.sample.push(record);
        if self.sampled_costs == SAMPLE_COSTS
            || self.sample.len() == SAMPLE_RECORDS
            || self.sampled_bytes >= SAMPLE_BYTES
        {
            self.columns = Some(self.choose_columns()?);
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<(), TraceError> {
        let columns = match self.columns.take() {
            Some(columns) => columns,
            None if self.sample.is_empty() => return Err(TraceError::empty()),
            None => self.choose_columns()?,
        };
        if self.rows.count() == self.first_row {
            return Err(TraceError::NotALog(
                "it has no row with a time and a cost".into(),
            ));
        }
        if columns.cost.are_tokens {
            self.decimal_mark.prefer_whole_costs();
        }
        let rows = self.rows.since(self.first_row);
        self.decimal_mark.finish(rows)?;
        let is_dated = match columns.time {
            TimeColumns::Date(..) => true,
            TimeColumns::Elapsed(_) if self.has_clock_times => {
                time::unwind_clock(rows);
                false
            }
            TimeColumns::Elapsed(column) => time::scale(rows, &self.names[column]),
        };
        let kind = match self.source {
            Source::Table { .. } => "a table",
            Source::Json { .. } => "records",
        };
        let bin_seconds = columns.bins.map(|(_, seconds)| seconds);
        self.rows.summary.bin_seconds = self.rows.summary.bin_seconds.or(bin_seconds);
        self.rows
            .add_layout(columns.layout(kind, &self.names), is_dated)
    }

    fn unit(&self) -> &'static str {
        match self.source {
            Source::Table { .. } => "line",
            Source::Json { unit } => unit,
        }
    }

    fn choose_columns(&mut self) -> Result<Columns, TraceError> {
        let sample = std::mem::take(&mut self.sample);
        let columns = Chooser::new(&self.names, &sample).choose(self.format)?;
        sample
            .iter()
            .try_for_each(|record| self.import(&columns, record))?;
        self.sample = sample;
        Ok(columns)
    }

    fn import(&mut self, columns: &Columns, record: &Record) -> Result<(), TraceError> {
        let reason = match self.read(columns, record) {
            Ok((seconds, cost)) => {
                let identity = (columns.identity).map(|at| record.cell(at).unwrap_or_default());
                return self.rows.push(seconds, identity, cost);
            }
            Err(Unused::Skipped(reason)) => reason,
            Err(Unused::Bad(_)) if self.format.skip_bad_rows => "unreadable",
            Err(Unused::Bad(problem)) => {
                let problem = format!("{problem}; --skip-bad-rows leaves such rows out");
                return Err(TraceError::Invalid(problem).at(self.place(record)));
            }
        };
        self.decimal_mark
            .discard(self.rows.count() - self.first_row);
        let row = self.rows.count();
        self.rows.date_order.discard(row);
        self.skip(reason, record.number);
        Ok(())
    }

    fn place(&self, record: &Record) -> String {
        format!("{} {}", self.unit(), record.number)
    }

    /// A record's time, and its cost unless that is blank.
    fn read(&mut self, columns: &Columns, record: &Record) -> Result<(f64, Option<f64>), Unused> {
        let is_table = matches!(self.source, Source::Table { .. });
        let counts_rows = columns.cost.counts_rows();
        let has_cost = counts_rows || columns.cost.cells(record).next().is_some();
        let is_bin = columns
            .bins
            .is_some_and(|(end, _)| record.cell(end).is_some());
        if !is_table && !has_cost && !is_bin {
            return Err(Unused::Skipped("no cost"));
        }
        self.check_width(columns, record)?;
        let seconds = self.read_time(&columns.time, record).map_err(|bad| {
            let mut cells = (0..record.cells.len()).filter_map(|column| record.cell(column));
            let has_digit = |cell: &str| cell.contains(|letter: char| letter.is_ascii_digit());
            let is_lone = cells.clone().count() == 1 && self.names.len() > 1 && !has_cost;
            if !is_table && record.cell(columns.time.first()).is_none() {
                Unused::Skipped("no time")
            } else if cells
                .clone()
                .any(|cell| TOTALS.contains(&key(cell).as_str()))
            {
                Unused::Skipped("a total")
            } else if is_table && (is_lone || !cells.any(has_digit)) {
                Unused::Skipped("a title or note")
            } else {
                bad
            }
        })?;
        let mut total = f64::from(u8::from(counts_rows));
        for (column, cell) in columns.cost.cells(record) {
            total += (self.read_number(record, column, Field::Cost))
                .filter(|cost| (0.0..=MAX_COST).contains(cost))
                .ok_or_else(|| self.bad("cost", column, cell, "a number from 0 to 1e15"))?;
        }
        Ok((seconds, has_cost.then_some(total)))
    }

    /// A row that is too wide has an unquoted separator in it, so its columns may have slipped. That
    /// does no harm in a last column of text that is not read.
    fn check_width(&self, columns: &Columns, record: &Record) -> Result<(), Unused> {
        let (Source::Table { separator }, width) = (self.source, self.names.len()) else {
            return Ok(());
        };
        let last = width - 1;
        let is_text = || {
            record
                .cell(last)
                .is_some_and(|cell| !number::is_number(cell))
                && columns.identity != Some(last)
                && columns.time.first() != last
        };
        if (width..record.cells.len()).all(|column| record.cell(column).is_none()) || is_text() {
            return Ok(());
        }
        Err(Unused::Bad(format!(
            "it has {} fields where {width} are expected; quote any that hold {:?}",
            record.cells.len(),
            char::from(separator),
        )))
    }

    fn read_time(&mut self, time: &TimeColumns, record: &Record) -> Result<f64, Unused> {
        let column = time.first();
        let cell = record.cell(column).unwrap_or_default();
        let TimeColumns::Date(date, further) = time else {
            let clock = time::clock(cell);
            self.has_clock_times |= clock.is_some();
            let expected = "a date, or a number of seconds from 0 up";
            return (clock.or_else(|| self.read_number(record, column, Field::Seconds)))
                .filter(|seconds| *seconds >= 0.0)
                .ok_or_else(|| self.bad("time", column, cell, expected));
        };
        let parts = date
            .iter()
            .map(|column| record.cell(*column).unwrap_or_default());
        let joined = (date.len() > 1).then(|| parts.collect::<Vec<_>>().join("-"));
        let cell = joined.as_deref().unwrap_or(cell);
        let readings = (self.dates.parse_or_unix(cell)).or_else(|| time::spreadsheet_day(cell));
        let row = self.rows.count();
        let read = readings.and_then(|it| self.rows.date_order.read(it, row, Field::Seconds));
        let expected = "a date and time such as 2026-01-31 08:00:00";
        let (mut seconds, in_doubt) =
            read.ok_or_else(|| self.bad("time", column, cell, expected))?;
        if in_doubt && self.rows.date_order.question.is_none() {
            let flags = "`--date-order dmy` or `--date-order mdy`";
            self.rows.date_order.question = Some(self.question("date", record, column, flags));
        }
        for &(column, unit) in further {
            let cell = record.cell(column).unwrap_or_default();
            let number = || match number::readings(cell).either()? {
                number if unit == time::DAY && number >= 1.0 => time::compact_clock(cell),
                number => Some(number * unit).filter(|seconds| (0.0..=time::DAY).contains(seconds)),
            };
            seconds += (time::clock(cell).or_else(number))
                .ok_or_else(|| self.bad("time", column, cell, "a time of day such as 08:00:00"))?;
        }
        Ok(seconds)
    }

    fn read_number(&mut self, record: &Record, column: usize, field: Field) -> Option<f64> {
        let cell = record.cell(column)?;
        let readings = number::readings(cell);
        let row = self.rows.count() - self.first_row;
        let (number, in_doubt) = self.decimal_mark.read(readings, row, field)?;
        // Only locales that separate fields with semicolons write 1.234 for a thousand.
        let has_semicolons = matches!(self.source, Source::Table { separator: b';' });
        if in_doubt
            && self.decimal_mark.question.is_none()
            && (has_semicolons || cell.contains(','))
        {
            let flags = "`--decimal point` or `--decimal comma`";
            self.decimal_mark.question = Some(self.question("number", record, column, flags));
        }
        Some(number)
    }

    fn bad(&self, role: &str, column: usize, cell: &str, expected: &str) -> Unused {
        let cell: String = cell.chars().take(60).collect();
        let name = &self.names[column].text;
        Unused::Bad(format!(
            "the {role} {cell:?} in column {name:?} is not {expected}"
        ))
    }

    fn question(&self, what: &str, record: &Record, column: usize, flags: &str) -> TraceError {
        let (cell, name) = (
            record.cell(column).unwrap_or_default(),
            &self.names[column].text,
        );
        TraceError::Invalid(format!(
            "the {what} {cell:?} in column {name:?} can be read two ways; pass {flags}"
        ))
        .at(self.place(record))
    }
}
