//! Collects the rows of all the files, and an account of what was read.

use std::{
    collections::{BTreeMap, HashMap},
    hash::{DefaultHasher, Hash, Hasher},
};

use forepace_engine::ANONYMOUS;
use jiff::Timestamp;

use super::{Format, Row, Trace, TraceError, ambiguity::Ambiguity, json::Place, time};

/// No cost is larger. It keeps sums and their squares finite.
pub(super) const MAX_COST: f64 = 1e15;
const FIRST_CAPACITY: usize = 1 << 10;
const MAX_ROWS: usize = 1 << 25;
/// Identities beyond this many share one name.
const MAX_IDENTITIES: usize = 100_000;

/// What was read, for the user to check.
#[derive(Debug, Default)]
pub struct Summary {
    pub files: usize,
    /// The files of a folder that were not read, and why.
    pub left_out: Vec<(String, String)>,
    /// One for each different way in which files were read.
    pub layouts: Vec<Layout>,
    /// Rows that were used with a cost of 0 because theirs was blank.
    pub blank_costs: u64,
    /// By reason. Empty lines are not counted.
    pub skipped: BTreeMap<&'static str, Skipped>,
    /// The time of second 0, if the log has dates.
    pub start: Option<Timestamp>,
    /// How long each row lasts, if the rows are totals with a start and an end.
    pub bin_seconds: Option<f64>,
    /// The pool that was read from forepace's own events.
    pub pool: Option<String>,
}

/// Where the parts of a row came from.
#[derive(Clone, Debug, PartialEq)]
pub struct Layout {
    /// Such as "a table" or "Codex sessions".
    pub kind: String,
    pub time: String,
    /// Without one, every row costs 1.
    pub cost: Option<String>,
    pub identity: Option<String>,
}

#[derive(Debug, PartialEq)]
pub struct Skipped {
    pub count: u64,
    /// Where the first is, such as "line 7".
    pub first: String,
}

pub(super) struct Rows {
    pub summary: Summary,
    /// Shared by all files, because one day's dates often do not show which convention holds.
    pub date_order: Ambiguity,
    rows: Vec<Row>,
    identities: HashMap<String, usize>,
    /// The rows of calls that a log mentions more than once, by a hash of what identifies them.
    calls: HashMap<u64, usize>,
    is_dated: Option<bool>,
    /// How to name the current file after a line's number.
    file: String,
}

impl Rows {
    pub fn new(format: &Format) -> Self {
        Self {
            summary: Summary::default(),
            date_order: Ambiguity::new(format.date_order.map(|order| order as usize)),
            rows: Vec::with_capacity(FIRST_CAPACITY),
            identities: HashMap::new(),
            calls: HashMap::new(),
            is_dated: None,
            file: String::new(),
        }
    }

    pub fn begin_file(&mut self, name: &str, is_one_of_many: bool) {
        if is_one_of_many {
            self.file = format!(" of {name}");
        }
    }

    pub fn count(&self) -> usize {
        self.rows.len()
    }

    pub fn since(&mut self, first: usize) -> &mut [Row] {
        &mut self.rows[first..]
    }

    /// `identity` is absent if the log has none, and `cost` if this row's is blank.
    pub fn push(
        &mut self,
        seconds: f64,
        identity: Option<&str>,
        cost: Option<f64>,
    ) -> Result<(), TraceError> {
        if self.rows.len() == MAX_ROWS {
            let problem = format!("it has more than {MAX_ROWS} rows; sum them into bins first");
            return Err(TraceError::Invalid(problem));
        }
        if self.rows.len() == self.rows.capacity() {
            // Growing copies the rows, and spare room takes no memory until it is written. So grow
            // seldom.
            (self.rows).reserve_exact((self.rows.len() * 7).min(MAX_ROWS - self.rows.len()));
        }
        self.summary.blank_costs += u64::from(cost.is_none());
        let identity = match identity {
            // A row with no cost is not counted toward any identity.
            Some("") if cost.is_none() => 0,
            Some("") => self.identity(ANONYMOUS),
            name => self.identity(name.unwrap_or("all")),
        };
        self.rows.push(Row {
            seconds,
            identity,
            cost: cost.unwrap_or(0.0),
        });
        Ok(())
    }

    /// Adds a call, or gives the row that it already has.
    pub fn push_once(
        &mut self,
        call: impl Hash,
        seconds: f64,
        identity: Option<&str>,
        cost: f64,
    ) -> Result<Option<&mut Row>, TraceError> {
        let index = *self.calls.entry(hash(call)).or_insert(self.rows.len());
        if index < self.rows.len() {
            return Ok(self.rows.get_mut(index));
        }
        self.push(seconds, identity, Some(cost)).map(|()| None)
    }

    /// Takes back a call that was never made.
    pub fn withdraw(&mut self, call: impl Hash) {
        if let Some(index) = self.calls.get(&hash(call)) {
            self.rows[*index].seconds = f64::NAN;
        }
    }

    fn identity(&mut self, name: &str) -> usize {
        let count = self.identities.len();
        match self.identities.get(name) {
            Some(index) => *index,
            None if count < MAX_IDENTITIES => *self.identities.entry(name.into()).or_insert(count),
            None => *self.identities.entry("others".into()).or_insert(count),
        }
    }

    pub fn skip(&mut self, reason: &'static str, (unit, number): Place) {
        let skipped = self
            .summary
            .skipped
            .entry(reason)
            .or_insert_with(|| Skipped {
                count: 0,
                first: format!("{unit} {number}{}", self.file),
            });
        skipped.count += 1;
    }

    /// Records how a file was read. Its rows must be comparable with those of the earlier ones.
    pub fn add_layout(&mut self, layout: Layout, is_dated: bool) -> Result<(), TraceError> {
        let layouts = &mut self.summary.layouts;
        let problem = if *self.is_dated.get_or_insert(is_dated) != is_dated {
            "some of the files have dates and others only seconds; read them apart"
        } else if (layouts.iter()).any(|other| other.cost.is_some() != layout.cost.is_some()) {
            "some of the files have costs and others none; name the files, or pass `--cost-column none`"
        } else {
            if !layouts.contains(&layout) {
                layouts.push(layout);
            }
            return Ok(());
        };
        Err(TraceError::Invalid(problem.into()))
    }

    pub fn finish(self) -> Result<(Trace, Summary), TraceError> {
        let (mut rows, mut summary) = (self.rows, self.summary);
        self.date_order.finish(&mut rows)?;
        rows.retain(|row| !row.seconds.is_nan());
        if !rows.is_sorted_by(|a, b| a.seconds <= b.seconds) {
            // A stable sort would need half as much memory again.
            rows.sort_unstable_by(|a, b| a.seconds.total_cmp(&b.seconds));
        }
        let Some(first) = rows.first().map(|row| row.seconds) else {
            return Err(TraceError::NotALog(match summary.left_out.first() {
                Some((file, why)) if summary.files == 0 => {
                    format!("no file is a log. {file}: {why}")
                }
                _ => "it records no usage".into(),
            }));
        };
        if self.is_dated == Some(true) {
            summary.start = Timestamp::from_microsecond((first * 1e6).round() as i64).ok();
            rows.iter_mut()
                .for_each(|row| row.seconds = time::since(first, row.seconds));
        }
        let mut identities = vec![ANONYMOUS.to_owned(); self.identities.len().max(1)];
        (self.identities.into_iter()).for_each(|(name, index)| identities[index] = name);
        Ok((Trace { rows, identities }, summary))
    }
}

fn hash(call: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    call.hash(&mut hasher);
    hasher.finish()
}
