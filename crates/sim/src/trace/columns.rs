//! Chooses the columns of the time, the cost and the identity, by their headings and a sample of
//! their contents.

mod costs;
mod times;

use super::{
    Format, Layout, TraceError,
    import::Record,
    names::{Name, is_none, key},
    number,
    time::{self, DAY, Dates},
};

/// A column's contents are judged by this many of its cells that are not blank.
const CELLS: usize = 100;

pub(super) struct Columns {
    pub time: TimeColumns,
    /// Where the rows are totals over equal bins: the column of their ends, and their length.
    pub bins: Option<(usize, f64)>,
    pub cost: CostColumns,
    pub identity: Option<usize>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum TimeColumns {
    /// A date or a Unix time, or the year, month and day. Each further column is added to it: a
    /// clock time, or a number of units of so many seconds.
    Date(Vec<usize>, Vec<(usize, f64)>),
    /// Numbers or clock times, whose unit shows only once all are read.
    Elapsed(usize),
}

/// A row's cost is the first of `totals` that it has, or else the sum over `parts` of the first
/// that it has of each. With no columns, it is 1.
#[derive(Clone, Debug, Default)]
pub(super) struct CostColumns {
    pub totals: Vec<usize>,
    pub parts: Vec<Vec<usize>>,
    pub are_tokens: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Contents {
    Blank,
    DateTime,
    /// Dates with no time of day.
    Date,
    Clock,
    Number,
    Text,
}

pub(super) struct Chooser<'a> {
    names: &'a [Name],
    sample: &'a [Record],
    contents: Vec<Contents>,
}

impl<'a> Chooser<'a> {
    pub fn new(names: &'a [Name], sample: &'a [Record]) -> Self {
        let mut chooser = Self {
            names,
            sample,
            contents: Vec::new(),
        };
        chooser.contents = (0..names.len())
            .map(|column| chooser.judge(column))
            .collect();
        chooser
    }

    pub fn choose(&self, format: &Format) -> Result<Columns, TraceError> {
        let time = match &format.time_column {
            Some(names) => self.named_time(&self.find_all(names, "--time-column")?),
            None => self.time()?,
        };
        let identity = match format.identity_column.as_deref() {
            Some(name) if is_none(name) => None,
            Some(name) => Some(self.find(name, "--identity-column")?),
            None => self.identity(&time),
        };
        let cost = match format.cost_column.as_deref() {
            Some(name) if is_none(name) => CostColumns::default(),
            Some(names) => {
                let columns = self.find_all(names, "--cost-column")?;
                let counts_tokens = |column: &usize| self.names[*column].has(&["tokens"]);
                CostColumns {
                    are_tokens: columns.iter().all(counts_tokens),
                    parts: columns.into_iter().map(|column| vec![column]).collect(),
                    totals: Vec::new(),
                }
            }
            None => self.cost(&time, identity)?,
        };
        Ok(Columns {
            bins: self.bins(&time),
            time,
            cost,
            identity,
        })
    }

    fn cells(&self, column: usize) -> impl Iterator<Item = &'a str> + Clone {
        (self
            .sample
            .iter()
            .filter_map(move |record| record.cell(column)))
        .take(CELLS)
    }

    fn numbers(&self, column: usize) -> Vec<f64> {
        let read = |cell| number::readings(cell).either();
        self.cells(column).filter_map(read).collect()
    }

    /// What at least half of the cells are, so that a bad row does not change the choice.
    fn judge(&self, column: usize) -> Contents {
        let (name, cells) = (&self.names[column], self.cells(column));
        let count = cells.clone().count();
        let most = |found: usize| found * 2 >= count;
        let numbers = cells.clone().filter(|cell| number::is_number(cell)).count();
        // A large count or id is not a Unix time.
        let may_be_time =
            name.time.is_some() || !most(numbers) || !name.is_known() && !name.is_measure();
        let mut dates = Dates::default();
        let times: Vec<_> = (cells.clone().filter(|_| may_be_time))
            .filter_map(|cell| dates.parse_or_unix(cell)?.either())
            .collect();
        if count == 0 {
            Contents::Blank
        } else if most(times.len()) && times.iter().all(|time| time % DAY == 0.0) {
            Contents::Date
        } else if most(times.len()) {
            Contents::DateTime
        } else if most(numbers) {
            Contents::Number
        } else if most(cells.filter(|cell| time::is_clock(cell)).count()) {
            Contents::Clock
        } else {
            Contents::Text
        }
    }

    fn having(&self, contents: &'a [Contents]) -> impl Iterator<Item = usize> {
        (0..self.names.len()).filter(|column| contents.contains(&self.contents[*column]))
    }

    fn identity(&self, time: &TimeColumns) -> Option<usize> {
        let columns = self.having(&[Contents::Text, Contents::Number, Contents::Blank]);
        let ranked = columns
            .filter(|column| !time.has(*column))
            .filter_map(|column| {
                let (name, is_blank) = (
                    &self.names[column],
                    self.contents[column] == Contents::Blank,
                );
                Some((is_blank, name.identity?, name.depth(), column))
            });
        ranked.min().map(|(.., column)| column)
    }

    fn find_all(&self, names: &str, flag: &str) -> Result<Vec<usize>, TraceError> {
        if let Some(column) = self.names.iter().position(|name| name.text == names) {
            return Ok(vec![column]);
        }
        names
            .split('+')
            .map(|name| self.find(name.trim(), flag))
            .collect()
    }

    /// By its exact name, its name in any spelling, the end of its path, or its number.
    fn find(&self, wanted: &str, flag: &str) -> Result<usize, TraceError> {
        let find = |fits: &dyn Fn(&str) -> bool| self.names.iter().position(|it| fits(&it.text));
        let number = wanted
            .parse::<usize>()
            .ok()
            .and_then(|place| place.checked_sub(1));
        (find(&|name| name == wanted))
            .or_else(|| find(&|name| key(name) == key(wanted)))
            .or_else(|| find(&|name| name.ends_with(&format!(".{wanted}"))))
            .or(number.filter(|column| *column < self.names.len()))
            .ok_or_else(|| {
                TraceError::NotALog(format!(
                    "{flag}: it has no column {wanted:?}, only: {}",
                    self.list(0..self.names.len())
                ))
            })
    }

    fn list(&self, columns: impl IntoIterator<Item = usize>) -> String {
        join(self.names, columns, ", ").chars().take(400).collect()
    }
}

impl TimeColumns {
    pub fn first(&self) -> usize {
        match self {
            Self::Date(date, _) => date[0],
            Self::Elapsed(column) => *column,
        }
    }

    fn all(&self) -> Vec<usize> {
        match self {
            Self::Date(date, further) => (date.iter().copied())
                .chain(further.iter().map(|(column, _)| *column))
                .collect(),
            Self::Elapsed(column) => vec![*column],
        }
    }

    fn has(&self, column: usize) -> bool {
        self.all().contains(&column)
    }
}

impl CostColumns {
    pub fn counts_rows(&self) -> bool {
        self.totals.is_empty() && self.parts.is_empty()
    }

    /// The columns and cells that add up to this record's cost.
    pub fn cells<'r>(&self, record: &'r Record) -> impl Iterator<Item = (usize, &'r str)> {
        let first = |columns: &Vec<usize>| {
            (columns.iter()).find_map(|column| Some((*column, record.cell(*column)?)))
        };
        let total = first(&self.totals);
        let parts = self.parts.iter().filter(move |_| total.is_none());
        total.into_iter().chain(parts.filter_map(first))
    }
}

impl Columns {
    pub fn layout(&self, kind: &str, names: &[Name]) -> Layout {
        let either = |columns: &Vec<usize>| join(names, columns.iter().copied(), " or ");
        let parts: Vec<_> = self.cost.parts.iter().map(either).collect();
        let mut ways = vec![either(&self.cost.totals), parts.join(" + ")];
        ways.retain(|way| !way.is_empty());
        Layout {
            kind: kind.into(),
            time: join(names, self.time.all(), " + "),
            cost: (!ways.is_empty()).then(|| ways.join(", or else ")),
            identity: self.identity.map(|column| names[column].text.clone()),
        }
    }
}

fn join(names: &[Name], columns: impl IntoIterator<Item = usize>, separator: &str) -> String {
    let names: Vec<_> = columns
        .into_iter()
        .map(|column| names[column].text.as_str())
        .collect();
    names.join(separator)
}
