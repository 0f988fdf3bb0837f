//! Turns JSON records into a table whose headings are paths, such as `usage.input_tokens`.

use std::{borrow::Cow, collections::HashMap};

use csv::StringRecord;

use serde_json::Value;

use super::{
    Format, TraceError,
    import::{Importer, Record, Source},
    json,
    names::Name,
    rows::Rows,
};

/// Some logs use ids as keys. Past this many paths, only those that may be wanted are added.
const MAX_PLAIN_COLUMNS: usize = 200;
const MAX_COLUMNS: usize = 400;
/// No time, cost or identity is longer, and a prompt need not be copied.
const MAX_CELL_BYTES: usize = 256;

pub(super) struct Flattener<'a> {
    format: &'a Format,
    importer: Importer<'a>,
    columns: HashMap<String, usize>,
}

/// One record's cells by column, and the lists in it by path.
#[derive(Clone, Default)]
struct Flat<'v> {
    cells: Vec<Cow<'v, str>>,
    lists: Vec<(String, &'v [Value])>,
}

impl<'a> Flattener<'a> {
    /// `unit` is what a record's number counts.
    pub fn new(unit: &'static str, format: &'a Format, rows: &'a mut Rows) -> Self {
        Self {
            format,
            importer: Importer::new(Source::Json { unit }, format, rows),
            columns: HashMap::new(),
        }
    }

    pub fn push(&mut self, record: &Value, number: u64) -> Result<(), TraceError> {
        let mut flat = Flat::default();
        match record {
            Value::Array(cells) => {
                for (index, cell) in cells.iter().enumerate() {
                    self.add(&mut (index + 1).to_string(), cell, &mut flat);
                }
            }
            _ => self.add(&mut String::new(), record, &mut flat),
        }
        // A bucket of time may list its usage by model or by user. Each item is then a row.
        let has_cost = self.importer.has_cost(flat.cells.iter().map(AsRef::as_ref));
        let mut lists = std::mem::take(&mut flat.lists).into_iter();
        let usage = lists.find(|(_, items)| !has_cost && items.iter().any(json::has_cost));
        let Some((mut path, items)) = usage else {
            return self.emit(&flat, number);
        };
        items.iter().try_for_each(|item| {
            let mut flat = flat.clone();
            self.add(&mut path, item, &mut flat);
            self.emit(&flat, number)
        })
    }

    pub fn skip(&mut self, reason: &'static str, number: u64) {
        self.importer.skip(reason, number);
    }

    pub fn finish(self) -> Result<(), TraceError> {
        self.importer.finish()
    }

    fn emit(&mut self, flat: &Flat, number: u64) -> Result<(), TraceError> {
        let cells: StringRecord = flat.cells.iter().collect();
        self.importer.push(Record { number, cells })
    }

    fn add<'v>(&mut self, path: &mut String, value: &'v Value, flat: &mut Flat<'v>) {
        match value {
            Value::Object(fields) => {
                for (key, value) in fields {
                    self.add_under(path, key, value, flat);
                }
            }
            Value::Array(items) => {
                flat.lists.push((path.clone(), items));
                for (index, item) in items.iter().enumerate() {
                    if self.is_named(&format!("{path}.{index}")) {
                        self.add_under(path, &index.to_string(), item, flat);
                    }
                }
            }
            // Log shippers wrap a program's own line of JSON in a string.
            Value::String(text) if text.starts_with("{\"") => {
                if let Ok(inner) = serde_json::from_str::<Value>(text) {
                    let mut unwrapped = Flat::default();
                    self.add(path, &inner, &mut unwrapped);
                    let cells = unwrapped.cells.into_iter().enumerate();
                    for (column, cell) in cells.filter(|(_, cell)| !cell.is_empty()) {
                        flat.set(column, cell.into_owned().into());
                    }
                }
            }
            Value::String(text) => {
                let text = &text[..text.floor_char_boundary(MAX_CELL_BYTES)];
                self.set(path, text.into(), flat);
            }
            Value::Null => self.set(path, "".into(), flat),
            Value::Number(_) | Value::Bool(_) => self.set(path, value.to_string().into(), flat),
        }
    }

    fn add_under<'v>(
        &mut self,
        path: &mut String,
        key: &str,
        value: &'v Value,
        flat: &mut Flat<'v>,
    ) {
        let length = path.len();
        if length > 0 {
            path.push('.');
        }
        path.push_str(key);
        self.add(path, value, flat);
        path.truncate(length);
    }

    fn set<'v>(&mut self, path: &str, cell: Cow<'v, str>, flat: &mut Flat<'v>) {
        let count = self.columns.len();
        let has_room = || {
            count < MAX_PLAIN_COLUMNS
                || self.is_named(path)
                || count < MAX_COLUMNS && Name::new(path).is_known()
        };
        if let Some(column) = self.columns.get(path) {
            flat.set(*column, cell);
        } else if has_room() {
            self.columns.insert(path.into(), count);
            self.importer.add_column(path);
            flat.set(count, cell);
        }
    }

    /// Whether an option names this path, or one under it.
    fn is_named(&self, path: &str) -> bool {
        self.format.named_columns().any(|name| {
            name.strip_prefix(path)
                .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        })
    }
}

impl<'v> Flat<'v> {
    fn set(&mut self, column: usize, cell: Cow<'v, str>) {
        if self.cells.len() <= column {
            self.cells.resize(column + 1, Cow::Borrowed(""));
        }
        self.cells[column] = cell;
    }
}
