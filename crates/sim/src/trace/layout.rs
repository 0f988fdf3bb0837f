//! Finds a file's separator, its row of headings and its columns.

use csv::{ReaderBuilder, StringRecord};

use super::{Cell, DecimalMark, Format, TraceError, time};

const SEPARATORS: [u8; 5] = *b"\t;,| ";

/// Titles and notes may take this many rows above the headings.
const PREAMBLE_ROWS: usize = 30;

// In order of preference, and spelled as `key` leaves them.
const TIMES: &[&str] = &[
    "seconds",
    "timestamp",
    "time",
    "datetime",
    "date",
    "ts",
    "at",
    "createdat",
    "timems",
    "timestampms",
    "ms",
    "milliseconds",
];
const COSTS: &[&str] = &[
    "cost",
    "amount",
    "totaltokens",
    "tokens",
    "requests",
    "count",
    "value",
];
const IDENTITIES: &[&str] = &["identity", "client", "user", "agent", "caller"];

struct Record {
    line: u64,
    fields: StringRecord,
}

pub(super) struct Layout {
    pub separator: u8,
    pub time: usize,
    pub cost: Option<usize>,
    pub identity: Option<usize>,
    headings: Vec<String>,
    rows: Vec<Record>,
}

impl Layout {
    pub fn detect(text: &str, format: &Format) -> Result<Self, TraceError> {
        // With one kind of line ending, the reader's line numbers are the editor's.
        let text = text
            .trim_start_matches('\u{feff}')
            .trim_end_matches('\u{1a}');
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let (separator, first) = find_table(&text, format).ok_or(TraceError::Empty)?;
        let mut rows: Vec<_> = records(&text, separator).skip(first).collect();
        let top = rows.first().ok_or(TraceError::Empty)?.fields.clone();
        let headings: Vec<_> = if is_data(&top) {
            let names: &[&str] = match top.len() {
                1 => &["seconds"],
                2 => &["seconds", "cost"],
                3 => &["seconds", "identity", "cost"],
                _ => &[],
            };
            let name = |index| {
                names
                    .get(index)
                    .map_or(format!("{}", index + 1), |&n: &&str| n.into())
            };
            (0..top.len()).map(name).collect()
        } else {
            // Files that were joined end to end repeat their headings.
            rows.retain(|row| row.fields != top);
            if rows.first().is_some_and(is_units) {
                rows.remove(0);
            }
            top.iter().map(|heading| tidy(heading).to_owned()).collect()
        };
        let layout = Self::with_columns(separator, headings, rows, format)?;
        layout.check_widths()?;
        Ok(layout)
    }

    fn with_columns(
        separator: u8,
        headings: Vec<String>,
        rows: Vec<Record>,
        format: &Format,
    ) -> Result<Self, TraceError> {
        let missing = |role, hint| TraceError::NoColumn {
            role,
            headings: list(&headings),
            hint,
        };
        let time =
            column(&headings, &format.time_column, TIMES)?.ok_or_else(|| missing("time", ""))?;
        let identity = column(&headings, &format.identity_column, IDENTITIES)?;
        let named = headings
            .iter()
            .filter(|heading| !heading.is_empty())
            .count();
        let counts_rows = format
            .cost_column
            .as_deref()
            .is_some_and(|name| key(name) == "none");
        let cost = if counts_rows {
            None
        } else {
            column(&headings, &format.cost_column, COSTS)?
        };
        // Counting rows while a column of costs goes unread would be a silent mistake.
        if cost.is_none() && !counts_rows && named > 1 + usize::from(identity.is_some()) {
            return Err(missing(
                "cost",
                ", or pass `--cost-column none` to count rows",
            ));
        }
        if rows.is_empty() {
            return Err(TraceError::Empty);
        }
        Ok(Self {
            separator,
            time,
            cost,
            identity,
            headings,
            rows,
        })
    }

    /// A row that is too wide has an unquoted separator in it, so its columns have slipped.
    fn check_widths(&self) -> Result<(), TraceError> {
        let width = self.headings.len();
        let is_wide = |row: &&Record| row.fields.iter().skip(width).any(|f| !tidy(f).is_empty());
        self.rows.iter().find(is_wide).map_or(Ok(()), |row| {
            Err(TraceError::Line {
                line: row.line,
                problem: format!(
                    "it has {} fields where {width} are expected; quote any that hold {:?}",
                    row.fields.len(),
                    char::from(self.separator),
                ),
            })
        })
    }

    pub fn heading(&self, column: usize) -> &str {
        self.headings.get(column).map_or("", String::as_str)
    }

    pub fn cells(&self, column: usize) -> Vec<Cell<'_>> {
        (self.rows.iter())
            .map(|row| Cell {
                line: row.line,
                text: tidy(row.fields.get(column).unwrap_or_default()),
            })
            .collect()
    }
}

/// The rows that are neither empty nor comments.
fn records(text: &str, separator: u8) -> impl Iterator<Item = Record> {
    ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes())
        .into_records()
        // A flexible reader of valid UTF-8 in memory has no way to fail.
        .flatten()
        .filter(|fields| fields.iter().any(|field| !tidy(field).is_empty()))
        .filter(|fields| !is_comment(fields))
        .map(|fields| {
            // A record's position is where the last one ended, before any blank lines.
            let (line, byte) = fields
                .position()
                .map_or((0, 0), |at| (at.line(), at.byte()));
            let blank = text
                .bytes()
                .skip(byte as usize)
                .take_while(|&byte| byte == b'\n');
            Record {
                line: line + blank.count() as u64,
                fields,
            }
        })
}

/// A `#` also begins a spreadsheet's errors, some names, and the headings that NumPy writes.
fn is_comment(fields: &StringRecord) -> bool {
    let first = fields.get(0).unwrap_or_default();
    let names_time = || {
        fields
            .iter()
            .any(|field| TIMES.contains(&key(field).as_str()))
    };
    (first.starts_with("# ") && !names_time()) || (first.starts_with('#') && fields.len() == 1)
}

/// A row under the headings that gives their units.
fn is_units(row: &Record) -> bool {
    !row.fields
        .as_slice()
        .contains(|letter: char| letter.is_ascii_digit())
}

/// The separator and the first row of the table: the row that looks most like its headings.
fn find_table(text: &str, format: &Format) -> Option<(u8, usize)> {
    let given = [
        &format.time_column,
        &format.cost_column,
        &format.identity_column,
    ];
    let given: Vec<_> = given.into_iter().flatten().map(|name| key(name)).collect();
    let is_known = |field: &&str| {
        let field = key(field);
        let usual = [TIMES, COSTS, IDENTITIES]
            .concat()
            .contains(&field.as_str());
        usual || (given.contains(&field) && field.parse::<usize>().is_err())
    };
    let mut best = None;
    for separator in SEPARATORS {
        let top: Vec<_> = records(text, separator).take(PREAMBLE_ROWS).collect();
        let data = top.iter().position(|row| is_data(&row.fields));
        for (index, row) in top
            .iter()
            .enumerate()
            .take(data.map_or(usize::MAX, |at| at + 1))
        {
            let known = row.fields.iter().filter(is_known).count();
            let units = usize::from(known > 0 && top.get(index + 1).is_some_and(is_units));
            let next = top.get(index + 1 + units).unwrap_or(row);
            let fits = row.fields.len() == next.fields.len() && is_data(&next.fields);
            let splits = row.fields.len() > 1 && (separator != b' ' || known > 1);
            let score = (
                fits && (splits || known > 0),
                known,
                splits,
                !is_data(&row.fields),
            );
            if best.is_none_or(|(best, _)| score > best) {
                best = Some((score, (separator, index)));
            }
        }
    }
    best.map(|(_, table)| table)
}

/// Whether a row could be data: a title may hold a number, but it does not begin with a time.
fn is_data(fields: &StringRecord) -> bool {
    let is_number = |text| {
        [DecimalMark::Point, DecimalMark::Comma]
            .iter()
            .any(|mark| mark.parse(text).is_some())
    };
    let is_value = |text| is_number(text) || time::looks_like_a_date(text);
    let mut texts = fields.iter().map(tidy).filter(|text| !text.is_empty());
    texts.next().is_some_and(is_value)
        || texts.clone().any(is_number)
        || texts.filter(|text| is_value(text)).count() > 1
}

fn column(
    headings: &[String],
    given: &Option<String>,
    usual: &[&str],
) -> Result<Option<usize>, TraceError> {
    let find = |name: &str| headings.iter().position(|heading| key(heading) == name);
    let Some(name) = given else {
        return Ok(usual.iter().find_map(|name| find(name)));
    };
    let position = name
        .parse::<usize>()
        .ok()
        .and_then(|place| place.checked_sub(1));
    (headings.iter().position(|heading| heading == name))
        .or_else(|| find(&key(name)))
        .or(position.filter(|&index| index < headings.len()))
        .map(Some)
        .ok_or_else(|| TraceError::UnknownColumn {
            name: name.clone(),
            headings: list(headings),
        })
}

fn list(headings: &[String]) -> String {
    headings.join(", ").chars().take(300).collect()
}

/// A heading without its case, punctuation or bracketed unit.
fn key(heading: &str) -> String {
    (heading.chars())
        .take_while(|&letter| letter != '(' && letter != '[')
        .filter(|letter| letter.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

/// A field without padding, or the quotes that padding hid from the reader.
fn tidy(field: &str) -> &str {
    field.trim_matches(|c: char| c.is_whitespace() || matches!(c, '"' | '\u{feff}' | '\u{200b}'))
}
