//! Finds the records in JSON, without ever holding a whole list of them.

use std::fmt;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::{Deserializer, Map, Value};

use super::{
    TraceError, flatten::Flattener, log_line, names::Name, rows::Rows, shape, text::Text,
    time::Dates,
};

const NOT_JSON: &str = "not JSON";

pub(super) fn read_lines(mut text: Text, mut records: Flattener) -> Result<(), TraceError> {
    let mut dates = Dates::default();
    while let Some(line) = text.next_line()? {
        let content = line.text.trim().trim_end_matches(',');
        let mut push = |record: &Value, _| records.push(record, line.number);
        let mut source = Deserializer::from_str(content);
        if content.is_empty()
            || content.starts_with(['{', '['])
                && Finder::new(&mut push, true).read(&mut source)?.is_ok()
        {
            continue;
        }
        match log_line::parse(content, &mut dates).filter(|_| !content.starts_with('{')) {
            Some(record) => records.push(&record, line.number)?,
            None => records.skip(NOT_JSON, line.number),
        }
    }
    records.finish()
}

pub(super) fn read_document(text: Text, mut records: Flattener) -> Result<(), TraceError> {
    Finder::new(&mut |record, number| records.push(record, number), true).read_document(text)?;
    records.finish()
}

/// Where an entry is: a unit, which is "line" or "record", and a number.
pub(super) type Place = (&'static str, u64);

/// Gives `each` every entry of a log whose format we know. It is JSON Lines, unless a tool such as
/// `jq` has laid it out again.
pub(super) fn for_each_entry(
    mut text: Text,
    rows: &mut Rows,
    mut each: impl FnMut(&Value, Place, &mut Rows) -> Result<(), TraceError>,
) -> Result<(), TraceError> {
    if shape::is_spread_over_lines(&text.head) {
        let mut each = |entry: &Value, number| each(entry, ("record", number), rows);
        return Finder::new(&mut each, false).read_document(text);
    }
    while let Some(line) = text.next_line()? {
        match serde_json::from_str(&line.text) {
            Ok(value) => each(&value, ("line", line.number), rows)?,
            Err(_) if line.text.trim().is_empty() => {}
            Err(_) => rows.skip(NOT_JSON, ("line", line.number)),
        }
    }
    Ok(())
}

/// A number, even if it is written as a string.
pub(super) fn number(value: &Value) -> Option<f64> {
    let parsed = || {
        value
            .as_str()?
            .parse()
            .ok()
            .filter(|number: &f64| number.is_finite())
    };
    value.as_f64().or_else(parsed)
}

/// The value at a path such as `message.usage`, or null.
pub(super) fn field<'a>(value: &'a Value, path: &str) -> &'a Value {
    path.split('.').fold(value, |value, key| &value[key])
}

pub(super) fn has_time(value: &Value) -> bool {
    has_field(value, &|name| name.time.is_some())
}

pub(super) fn has_cost(value: &Value) -> bool {
    has_field(value, &|name| name.cost.is_some())
}

fn has_field(value: &Value, wanted: &dyn Fn(Name) -> bool) -> bool {
    match value {
        Value::Object(fields) => {
            (fields.iter()).any(|(key, value)| wanted(Name::new(key)) || has_field(value, wanted))
        }
        Value::Array(items) => items.first().is_some_and(|item| has_field(item, wanted)),
        _ => false,
    }
}

/// The records of a data frame that was saved by columns, or as `columns` and rows of `data`.
fn transpose(frame: &Value) -> Option<Box<dyn Iterator<Item = Value> + '_>> {
    if let (Some(names), Some(rows)) = (frame["columns"].as_array(), frame["data"].as_array()) {
        let names = names.iter().map(|name| name.as_str().unwrap_or_default());
        let cells = |row: &Value| row.as_array().cloned().unwrap_or_default();
        return Some(Box::new(
            rows.iter()
                .map(move |row| names.clone().zip(cells(row)).collect()),
        ));
    }
    let columns = frame.as_object()?;
    let length = |column: &Value| match column {
        Value::Array(cells) => Some(cells.len()),
        Value::Object(cells) => cells.contains_key("0").then_some(cells.len()),
        _ => None,
    };
    let rows = length(columns.values().next()?)?;
    (columns.values().all(|column| length(column) == Some(rows))).then_some(())?;
    Some(Box::new((0..rows).map(move |row| {
        let cell = |column: &Value| column.get(row).unwrap_or(&column[row.to_string()]).clone();
        columns
            .iter()
            .map(|(name, column)| (name, cell(column)))
            .collect()
    })))
}

type Sink<'a> = &'a mut dyn FnMut(&Value, u64) -> Result<(), TraceError>;

/// Hands on each record with its number as soon as it is parsed.
struct Finder<'a> {
    sink: Sink<'a>,
    /// Whether a list of records may be inside an object.
    looks_inside: bool,
    found: u64,
    /// Why parsing was stopped from outside.
    failure: Option<TraceError>,
}

impl<'a> Finder<'a> {
    fn new(sink: Sink<'a>, looks_inside: bool) -> Self {
        Self {
            sink,
            looks_inside,
            found: 0,
            failure: None,
        }
    }

    fn read_document(&mut self, text: Text) -> Result<(), TraceError> {
        let outcome = self.read(&mut Deserializer::from_reader(text.into_reader()))?;
        outcome.map_err(|error| match error.is_io() {
            true => std::io::Error::from(error).into(),
            false => TraceError::Invalid(format!("it is not valid JSON: {error}")),
        })
    }

    /// Reads values until the end. The inner error is one of syntax.
    fn read<'de>(
        &mut self,
        source: &mut Deserializer<impl serde_json::de::Read<'de>>,
    ) -> Result<serde_json::Result<()>, TraceError> {
        while source.end().is_err() {
            let before = self.found;
            let walk = Walk {
                finder: self,
                siblings: None,
            };
            // A value that held no list of records is a record itself.
            let outcome = walk.deserialize(&mut *source).and_then(|value| {
                match self.found == before && value.is_object() {
                    true => match transpose(&value) {
                        Some(mut records) => records.try_for_each(|record| self.emit(&record)),
                        None => self.emit(&value),
                    },
                    false => Ok(()),
                }
            });
            if outcome.is_err() {
                return self.failure.take().map_or(Ok(outcome), Err);
            }
        }
        Ok(Ok(()))
    }

    fn emit<E: de::Error>(&mut self, record: &Value) -> Result<(), E> {
        self.found += 1;
        let pushed = (self.sink)(record, self.found);
        pushed.map_err(|failure| {
            self.failure = Some(failure);
            E::custom("stopped")
        })
    }
}

/// Builds a value, less the lists of records in it.
struct Walk<'w, 'a> {
    finder: &'w mut Finder<'a>,
    /// The fields before this one in the object that holds it.
    siblings: Option<&'w Value>,
}

impl<'de> DeserializeSeed<'de> for Walk<'_, '_> {
    type Value = Value;

    fn deserialize<D: de::Deserializer<'de>>(self, source: D) -> Result<Value, D::Error> {
        source.deserialize_any(self)
    }
}

macro_rules! scalars {
    ($($method:ident($type:ty)),*) => {$(
        fn $method<E>(self, value: $type) -> Result<Value, E> {
            Ok(value.into())
        }
    )*};
}

impl<'de> Visitor<'de> for Walk<'_, '_> {
    type Value = Value;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("JSON")
    }

    scalars!(
        visit_bool(bool),
        visit_i64(i64),
        visit_u64(u64),
        visit_f64(f64),
        visit_str(&str)
    );

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Value, A::Error> {
        let mut object = Value::Object(Map::new());
        while let Some(key) = entries.next_key::<String>()? {
            let value = entries.next_value_seed(Walk {
                finder: self.finder,
                siblings: Some(&object),
            })?;
            object[key] = value;
        }
        Ok(object)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        let (mut kept, mut are_records) = (Vec::new(), None);
        while let Some(item) = items.next_element::<Value>()? {
            // Items with a time but no cost, inside an object with a time, are not calls.
            let is_record = || {
                (self.siblings).is_none_or(|siblings| {
                    self.finder.looks_inside
                        && has_time(&item)
                        && (has_cost(&item) || !has_time(siblings))
                })
            };
            if *are_records.get_or_insert_with(is_record) {
                self.finder.emit(&item)?;
            } else {
                kept.push(item);
            }
        }
        Ok(kept.into())
    }
}
