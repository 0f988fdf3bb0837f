//! Cells that can be read two ways, such as `1,200` and `01/02/2026`. One cell anywhere in the log
//! that reads only one way settles all the others, so they are corrected afterwards.

use super::{Row, TraceError};

/// A cell's value under each of two conventions.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Readings(pub [Option<f64>; 2]);

impl Readings {
    pub fn same(value: f64) -> Self {
        Self([Some(value); 2])
    }

    pub fn either(self) -> Option<f64> {
        self.0[0].or(self.0[1])
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Field {
    Seconds,
    Cost,
}

#[derive(Default)]
pub(super) struct Ambiguity {
    /// Which of the two conventions holds, once that is known.
    settled: Option<usize>,
    /// Cells that were provisionally read by the first convention: their rows, and both values.
    open: Vec<(usize, Field, [f64; 2])>,
    /// The error to give if no cell shows which convention holds.
    pub question: Option<TraceError>,
}

impl Ambiguity {
    pub fn new(settled: Option<usize>) -> Self {
        Self {
            settled,
            ..Self::default()
        }
    }

    /// The value to put in the row with this index for now, and whether it is in doubt.
    pub fn read(&mut self, readings: Readings, row: usize, field: Field) -> Option<(f64, bool)> {
        match (self.settled, readings.0) {
            (None, [Some(first), Some(second)]) if first != second => {
                self.open.push((row, field, [first, second]));
                return Some((first, true));
            }
            (None, [Some(_), None]) => self.settled = Some(0),
            (None, [None, Some(_)]) => self.settled = Some(1),
            _ => {}
        }
        Some((readings.0[self.settled.unwrap_or(0)]?, false))
    }

    /// Forgets the cells of a row that was not added after all.
    pub fn discard(&mut self, row: usize) {
        while self.open.pop_if(|(index, ..)| *index == row).is_some() {}
    }

    /// Costs that count tokens are whole, so take the convention under which they are.
    pub fn prefer_whole_costs(&mut self) {
        let are_whole = |convention: &usize| {
            (self.open.iter()).all(|(_, field, values)| {
                *field == Field::Cost && values[*convention].fract() == 0.0
            })
        };
        if self.question.is_some() {
            // `1,000` is whole either way, but nobody writes 1 with three decimals.
            let size =
                |convention: &usize| self.open.first().map(|open| open.2[*convention] as u64);
            self.settled = self.settled.or((0..2).filter(are_whole).max_by_key(size));
        }
    }

    /// Corrects the rows, or asks. It need not ask if all times would move by the same amount.
    pub fn finish(self, rows: &mut [Row]) -> Result<(), TraceError> {
        let shift = |(_, field, [first, second]): &(usize, Field, [f64; 2])| {
            (*field == Field::Seconds).then_some((second - first).round())
        };
        let first = self.open.first().and_then(shift);
        let is_harmless = self.open.is_empty()
            || self.open.len() == rows.len()
                && self
                    .open
                    .iter()
                    .all(|open| first.is_some() && shift(open) == first);
        match (self.settled, self.question) {
            (None, Some(question)) if !is_harmless => return Err(question),
            (Some(1), _) => {}
            _ => return Ok(()),
        }
        for (index, field, [first, second]) in self.open {
            let value = match field {
                Field::Seconds => &mut rows[index].seconds,
                Field::Cost => &mut rows[index].cost,
            };
            *value = *value - first + second;
        }
        Ok(())
    }
}
