//! Reads a table: finds its separator and its headings, and mends the rows that writers get wrong.

use std::collections::VecDeque;

use csv::StringRecord;
use csv_core::{ReadRecordResult, ReaderBuilder};

use super::{
    Format, TraceError,
    import::{Importer, Record, Source, tidy},
    names::{Name, key},
    number,
    rows::Rows,
    text::{Line, Text},
    time::{Dates, is_clock},
};

const SEPARATORS: [u8; 5] = *b"\t;,| ";
/// Titles and notes may take this many rows above the headings.
const PREAMBLE_ROWS: usize = 30;
/// A quote that is not closed within this many lines was never meant to open a field.
const MAX_FIELD_LINES: usize = 10_000;

pub(super) fn read(text: Text, format: &Format, rows: &mut Rows) -> Result<(), TraceError> {
    let top = Top::find(&text.head, format).ok_or_else(TraceError::empty)?;
    let source = Source::Table {
        separator: top.separator,
    };
    let mut importer = Importer::new(source, format, rows);
    let headings = top.headings();
    headings.iter().for_each(|name| importer.add_column(name));
    let mut records = Records {
        text,
        ahead: VecDeque::new(),
        splitter: Splitter::new(top.separator),
    };
    while let Some((record, is_ended)) = records.next()? {
        let Record { number, cells } = record;
        if top.has_headings && number == top.line {
            continue;
        } else if number < top.line || is_comment(&cells) {
            importer.skip("a title or note", number);
        } else if top.has_headings && cells == top.cells {
            importer.skip("repeated headings", number);
        } else if !is_ended && cells.len() < headings.len() {
            importer.skip("cut short", number);
        } else {
            let cells = rejoin_time(cells, headings.len(), top.separator);
            importer.push(Record { number, cells })?;
        }
    }
    importer.finish()
}

/// Whether the text begins with a table that has a heading we know.
pub(super) fn has_headings(text: &Text) -> bool {
    Top::find(&text.head, &Format::default()).is_some_and(|top| {
        let is_known = |cell: &str| !cell.contains(['=', '{']) && Name::new(cell).is_known();
        top.has_headings && top.cells.len() > 1 && top.cells.iter().any(is_known)
    })
}

/// The first row of the table.
struct Top {
    separator: u8,
    line: u64,
    cells: StringRecord,
    has_headings: bool,
}

impl Top {
    /// Tries each separator, and takes the row that looks most like headings.
    fn find(head: &str, format: &Format) -> Option<Self> {
        let named: Vec<_> = format.named_columns().map(key).collect();
        let is_known = |cell: &&str| {
            let is_named = named.contains(&key(cell)) && cell.parse::<usize>().is_err();
            is_named || Name::new(cell).is_known()
        };
        let mut best = None;
        for separator in SEPARATORS {
            let rows = first_rows(head, separator);
            let are_data: Vec<_> = rows.iter().map(|(_, cells)| is_data(cells)).collect();
            let first_data = are_data.iter().position(|is_data| *is_data);
            for (index, (line, cells)) in rows.iter().enumerate() {
                let has_headings = !are_data[index];
                let known = cells
                    .iter()
                    .filter(|cell| has_headings && is_known(cell))
                    .count();
                // A preamble can look like data, so clear headings further down win over it.
                let is_early = first_data.is_none_or(|first| index <= first);
                if !is_early && known < 2 {
                    continue;
                }
                let fits =
                    (rows.iter().zip(&are_data).skip(index).take(6)).any(|(row, is_data)| {
                        *is_data
                            && rejoin_time(row.1.clone(), cells.len(), separator).len()
                                == cells.len()
                    });
                // Any sentence splits at its spaces, so that separator is weak evidence.
                let is_sentence = separator == b' ' && (known < 2 || !fits);
                let splits = cells.len() > 1 && !is_sentence;
                let known = if is_sentence && cells.len() > 1 {
                    0
                } else {
                    known
                };
                let score = (
                    known > 1,
                    fits && (splits || known > 0),
                    known,
                    splits,
                    has_headings,
                );
                let wins = |(best, top): &(_, Self)| {
                    score > *best
                        || score == *best && is_early && top.separator == separator && fits
                };
                if best.as_ref().is_none_or(wins) {
                    let top = Self {
                        separator,
                        line: *line,
                        cells: cells.clone(),
                        has_headings,
                    };
                    best = Some((score, top));
                }
            }
        }
        let (_, mut top) = best?;
        if !top.has_headings && has_split_milliseconds(&first_rows(head, top.separator)) {
            let width = top.cells.len() - 1;
            top.cells = rejoin_time(top.cells, width, top.separator);
        }
        Some(top)
    }

    /// A table without headings has those of a plain trace, or else its columns' numbers.
    fn headings(&self) -> Vec<String> {
        let begins_with_time = self.cells.get(0).is_some_and(is_value);
        let usual: &[&str] = match self.cells.len() {
            _ if self.has_headings => return self.cells.iter().map(|it| tidy(it).into()).collect(),
            _ if !begins_with_time => &[],
            1 => &["seconds"],
            2 if self.cells.get(1).is_some_and(is_value) => &["seconds", "cost"],
            2 => &["seconds", "identity"],
            3 => &["seconds", "identity", "cost"],
            _ => &[],
        };
        let name = |index: usize| {
            usual
                .get(index)
                .map_or((index + 1).to_string(), |&it| it.into())
        };
        (0..self.cells.len()).map(name).collect()
    }
}

/// The first rows that are neither empty nor comments, with their line numbers.
fn first_rows(head: &str, separator: u8) -> Vec<(u64, StringRecord)> {
    let mut splitter = Splitter::new(separator);
    let rows = (1..).zip(head.lines().map(|line| splitter.split_alone(line)));
    rows.filter(|(_, cells)| !is_empty(cells) && !is_comment(cells))
        .take(PREAMBLE_ROWS)
        .collect()
}

/// The rows of a table that are not empty.
struct Records<'a> {
    text: Text<'a>,
    /// Lines that were read in search of a closing quote.
    ahead: VecDeque<Line>,
    splitter: Splitter,
}

impl Records<'_> {
    /// Also says whether the row has its line ending.
    fn next(&mut self) -> Result<Option<(Record, bool)>, TraceError> {
        while self.look_ahead(0)?.is_some() {
            let Line { number, mut text } = self.ahead.pop_front().unwrap_or_default();
            let cells = match self.splitter.split(&text) {
                Some(cells) => cells,
                None => self.read_open_quote(&mut text)?,
            };
            if !is_empty(&cells) {
                return Ok(Some((Record { number, cells }, text.ends_with('\n'))));
            }
        }
        Ok(None)
    }

    fn look_ahead(&mut self, index: usize) -> Result<Option<&str>, TraceError> {
        if index == self.ahead.len() {
            self.ahead.extend(self.text.next_line()?);
        }
        Ok(self.ahead.get(index).map(|line| line.text.as_str()))
    }

    /// A line ends inside quotes. Either a field goes on in the next lines, or the quote is a stray
    /// one, which would swallow the rows after it. It is stray if it is not closed as CSV requires,
    /// or if each line up to its closing is a row like this one.
    fn read_open_quote(&mut self, text: &mut String) -> Result<StringRecord, TraceError> {
        let alone = self.splitter.split_alone(text);
        let separator = char::from(self.splitter.separator);
        let mut whole = text.clone();
        for index in 0..MAX_FIELD_LINES {
            let Some(line) = self.look_ahead(index)? else {
                break;
            };
            whole.push_str(line);
            let unescaped = line.replace("\"\"", "");
            let Some((_, after)) = unescaped.split_once('"') else {
                continue;
            };
            if !(after.trim().is_empty() || after.starts_with(separator)) {
                break;
            }
            let Some(cells) = self.splitter.split(&whole) else {
                continue;
            };
            let mut lines = self.ahead.iter().take(index + 1);
            if lines.all(|line| is_like(&self.splitter.split_alone(&line.text), &alone)) {
                break;
            }
            self.ahead.drain(..=index);
            *text = whole;
            return Ok(cells);
        }
        Ok(alone)
    }
}

struct Splitter {
    separator: u8,
    reader: csv_core::Reader,
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Splitter {
    fn new(separator: u8) -> Self {
        Self {
            separator,
            reader: ReaderBuilder::new().delimiter(separator).build(),
            bytes: Vec::new(),
            ends: Vec::new(),
        }
    }

    /// The fields of one record, or nothing if it ends inside quotes.
    fn split(&mut self, text: &str) -> Option<StringRecord> {
        let text = text.strip_suffix('\n').unwrap_or(text);
        if text.is_empty() {
            return Some(StringRecord::new());
        }
        if self.ends.len() < text.len() + 2 {
            self.bytes.resize(text.len() + 2, 0);
            self.ends.resize(text.len() + 2, 0);
        }
        self.reader.reset();
        let (bytes, ends) = (&mut self.bytes, &mut self.ends);
        let (_, _, written, count) = self.reader.read_record(text.as_bytes(), bytes, ends);
        let (result, _, _, last) =
            (self.reader).read_record(b"\n", &mut bytes[written..], &mut ends[count..]);
        (result == ReadRecordResult::Record).then_some(())?;
        let fields = str::from_utf8(&bytes[..written]).ok()?;
        let mut cells = StringRecord::with_capacity(written, count + last);
        let mut start = 0;
        for &end in &ends[..count + last] {
            // Columns that are aligned with spaces have runs of them.
            if end > start || self.separator != b' ' {
                cells.push_field(fields.get(start..end)?);
            }
            start = end;
        }
        Some(cells)
    }

    /// The fields of one line, in which a quote that is never closed is only a character.
    fn split_alone(&mut self, line: &str) -> StringRecord {
        self.split(line).unwrap_or_else(|| {
            let opening = format!("{}\"", char::from(self.separator));
            let at = line.rfind(&opening).map_or(0, |at| at + 1);
            let mended = format!("{}{}", &line[..at], line[at..].replacen('"', "", 1));
            (self
                .split(&mended)
                .or_else(|| self.split(&line.replace('"', ""))))
            .unwrap_or_default()
        })
    }
}

/// Makes a row that is too wide narrower, where the separator has split its time: at the comma of
/// Python's `08:00:00,123`, or at the space after a date.
fn rejoin_time(cells: StringRecord, width: usize, separator: u8) -> StringRecord {
    let is_split = |at: &usize| match (separator, &cells[at - 1], &cells[*at]) {
        (b',', time, rest) => is_split_millisecond(time, rest),
        (b' ', date, rest) => is_clock(rest) && is_value(date),
        _ => false,
    };
    let Some(at) = (1..cells.len())
        .take_while(|_| cells.len() > width)
        .find(is_split)
    else {
        return cells;
    };
    let mut fields: Vec<_> = cells.iter().map(str::to_owned).collect();
    let rest = fields.remove(at);
    fields[at - 1].push(separator.into());
    fields[at - 1].push_str(&rest);
    rejoin_time(fields.into(), width, separator)
}

fn is_split_millisecond(time: &str, rest: &str) -> bool {
    let ends_in_seconds = matches!(time.as_bytes(), [.., b':', _, _, b':', _, b'0'..=b'9']);
    let digits = rest.bytes().take_while(u8::is_ascii_digit).count();
    ends_in_seconds && [3, 6].contains(&digits)
}

/// Without headings to count against, only leading zeros tell milliseconds from a cost.
fn has_split_milliseconds(rows: &[(u64, StringRecord)]) -> bool {
    let second = |cells: &StringRecord| cells.get(1).unwrap_or_default().to_owned();
    (rows.iter()).all(|(_, cells)| is_split_millisecond(&cells[0], &second(cells)))
        && rows.iter().any(|(_, cells)| second(cells).starts_with('0'))
}

fn is_empty(cells: &StringRecord) -> bool {
    cells.iter().all(|cell| tidy(cell).is_empty())
}

/// A `#` also begins a spreadsheet's errors, some names, and the headings that NumPy writes.
fn is_comment(cells: &StringRecord) -> bool {
    let first = cells.get(0).unwrap_or_default();
    let names_time = || cells.iter().any(|cell| Name::new(cell).is_usual_time());
    (first.starts_with("# ") && !names_time())
        || (first.starts_with('#') && cells.len() == 1)
        || (first == "#" && cells.get(1).is_some_and(|next| !Name::new(next).is_known()))
}

fn is_value(cell: &str) -> bool {
    let cell = tidy(cell);
    number::is_number(cell) || is_clock(cell) || Dates::default().parse(cell).is_some()
}

/// Whether a row could be data: a title may hold a date, but it does not begin with one.
fn is_data(cells: &StringRecord) -> bool {
    let mut texts = cells.iter().map(tidy).filter(|text| !text.is_empty());
    texts.next().is_some_and(is_value)
        || texts.clone().any(number::is_number)
        || texts.filter(|text| is_value(text)).count() > 1
}

/// Whether a row is empty, or is as wide as `model` and has the same kind of first value.
fn is_like(cells: &StringRecord, model: &StringRecord) -> bool {
    let kind = |cell: &str| (is_value(cell), number::is_number(tidy(cell)));
    let first_value = model.iter().position(is_value);
    is_empty(cells)
        || cells.len() == model.len()
            && first_value.is_some_and(|at| kind(&cells[at]) == kind(&model[at]))
}
