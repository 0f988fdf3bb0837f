//! Which columns say when a call was made.

use super::{CELLS, Chooser, Contents, TimeColumns, join};
use crate::trace::{
    TraceError,
    import::Record,
    names::key,
    number,
    time::{self, DAY, Dates},
};

impl<'a> Chooser<'a> {
    /// A rank: the lowest is most likely to be when the call was made.
    fn time_rank(&self, column: usize) -> (bool, bool, usize, usize) {
        let name = &self.names[column];
        let is_sparse = self.cells(column).count() * 2 < self.sample.len().min(CELLS);
        let place = name.time.unwrap_or(usize::MAX);
        (is_sparse, name.is_later_time(), place, name.depth())
    }

    pub(super) fn time(&self) -> Result<TimeColumns, TraceError> {
        let date = self.date();
        let rank = |column: usize| (self.time_rank(column).0, self.time_rank(column).1);
        let instant = (self.likeliest_time(self.having(&[Contents::DateTime]))).filter(|instant| {
            date.as_ref()
                .is_none_or(|date| rank(*instant) <= rank(date[0]))
        });
        if let Some(column) = instant {
            self.check_only_time(column)?;
            return Ok(TimeColumns::Date(vec![column], Vec::new()));
        }
        let elapsed = self
            .having(&[Contents::Number, Contents::Clock])
            .filter(|column| {
                let name = &self.names[*column];
                (name.time.is_some() || self.contents[*column] == Contents::Clock)
                    && !name.is_later_time()
                    && !date.iter().flatten().any(|part| part == column)
            });
        // Times rise from row to row, which tells them from latencies.
        let falls = |column: usize| !self.numbers(column).is_sorted();
        let elapsed = elapsed.min_by_key(|column| (falls(*column), self.time_rank(*column)));
        if let Some(date) = date {
            return match (self.time_of_day(), elapsed) {
                (clock, Some(column)) if clock.is_empty() => self.date_or_numbers(date, column),
                (clock, _) => Ok(TimeColumns::Date(date, clock)),
            };
        }
        // With nothing better, a column's name decides, and its first bad cell is then reported.
        let usual = (0..self.names.len()).filter(|column| self.names[*column].is_usual_time());
        let column = elapsed.or(self.likeliest_time(usual)).ok_or_else(|| {
            TraceError::NotALog(format!(
                "found no time column among: {}; name it with --time-column",
                self.list(0..self.names.len())
            ))
        })?;
        Ok(TimeColumns::Elapsed(column))
    }

    fn likeliest_time(&self, columns: impl Iterator<Item = usize>) -> Option<usize> {
        columns.min_by_key(|column| self.time_rank(*column))
    }

    /// A column of dates with no time of day, or those of the year, the month and the day.
    fn date(&self) -> Option<Vec<usize>> {
        let is_spreadsheet_date = |column: &usize| {
            let is_day = |day: &f64| day.fract() == 0.0 && time::SPREADSHEET_DAYS.contains(day);
            self.names[*column].has(&["date", "day"]) && self.numbers(*column).iter().all(is_day)
        };
        let whole = (self.likeliest_time(self.having(&[Contents::Date])))
            .or_else(|| self.having(&[Contents::Number]).find(is_spreadsheet_date));
        let parts = [("year", 3000.0), ("month", 13.0), ("day", 32.0)];
        let parts = parts
            .into_iter()
            .map(|(word, bound)| self.numbered(word, bound));
        whole.map(|column| vec![column]).or_else(|| parts.collect())
    }

    /// The column with this heading, if its numbers are below the bound.
    fn numbered(&self, heading: &str, bound: f64) -> Option<usize> {
        self.having(&[Contents::Number]).find(|column| {
            key(&self.names[*column].text) == heading
                && self.numbers(*column).iter().all(|number| *number < bound)
        })
    }

    /// Beside a date, numbers with a time's name may be latencies, seconds since the log began, or
    /// seconds since midnight. How they move within a day and across days tells which.
    fn date_or_numbers(&self, date: Vec<usize>, column: usize) -> Result<TimeColumns, TraceError> {
        let day = date[date.len() - 1];
        let read = |record: &'a Record| {
            Some((
                record.cell(day)?,
                number::readings(record.cell(column)?).either()?,
            ))
        };
        let rows: Vec<_> = self.sample.iter().filter_map(read).collect();
        let steps = |same_day: bool| {
            let pairs = rows
                .windows(2)
                .filter(move |pair| (pair[0].0 == pair[1].0) == same_day);
            pairs.map(|pair| pair[1].1 - pair[0].1)
        };
        let rises_all_day = steps(true).all(|step| step >= 0.0) && steps(true).sum::<f64>() > 0.0;
        if !rises_all_day {
            Ok(TimeColumns::Date(date, Vec::new()))
        } else if steps(false).next().is_some() && steps(false).all(|step| step > 0.0) {
            Ok(TimeColumns::Elapsed(column))
        } else {
            let (date, numbers) = (join(self.names, date, "+"), &self.names[column].text);
            Err(TraceError::Invalid(format!(
                "the time could be in {date}, in {numbers}, or in {date}+{numbers}; name it with --time-column"
            )))
        }
    }

    /// The columns that give the time within a date.
    fn time_of_day(&self) -> Vec<(usize, f64)> {
        let clocks = self.having(&[Contents::Clock]);
        let clock = (clocks.filter(|column| !self.names[*column].is_later_time()))
            .min_by_key(|column| self.time_rank(*column));
        if let Some(column) = clock {
            return vec![(column, DAY)];
        }
        let units = [
            ("hour", 24.0, 3600.0),
            ("minute", 60.0, 60.0),
            ("second", 61.0, 1.0),
        ];
        let parts = units.map(|(word, most, seconds)| Some((self.numbered(word, most)?, seconds)));
        let parts: Vec<_> = parts.into_iter().map_while(|part| part).collect();
        // A spreadsheet that writes dates as day numbers writes times as fractions of a day.
        let are_day_numbers = self.having(&[Contents::Date]).next().is_none();
        let fraction = self.numbered("time", 1.0).filter(|_| are_day_numbers);
        let is_compact = |column: &usize| {
            (self.cells(*column)).all(|cell| cell.len() == 6 && time::compact_clock(cell).is_some())
        };
        // Text that is named as the time is read as one, so that it is reported if it is not.
        let text = (self.having(&[Contents::Text])).find(|it| key(&self.names[*it].text) == "time");
        match fraction
            .or(self.numbered("time", 24e4).filter(is_compact))
            .or(text)
        {
            Some(column) if parts.is_empty() => vec![(column, DAY)],
            _ => parts,
        }
    }

    /// Two columns with equally good names must agree to within a call's length.
    fn check_only_time(&self, chosen: usize) -> Result<(), TraceError> {
        let mut rivals = self.having(&[Contents::DateTime]).filter(|other| {
            self.time_rank(*other) == self.time_rank(chosen)
                && self.gaps(chosen, *other).iter().any(|gap| gap.abs() > 60.0)
        });
        rivals.next().map_or(Ok(()), |other| {
            Err(TraceError::Invalid(format!(
                "the time could be in any of: {}; name it with --time-column",
                self.list([chosen, other])
            )))
        })
    }

    /// How much later the second column is than the first, in each row that has both.
    fn gaps(&self, first: usize, second: usize) -> Vec<f64> {
        let mut dates = Dates::default();
        let gap = |record: &Record| {
            let mut read = |column| dates.parse_or_unix(record.cell(column)?)?.either();
            Some(read(second)? - read(first)?)
        };
        self.sample.iter().take(CELLS).filter_map(gap).collect()
    }

    pub(super) fn bins(&self, time: &TimeColumns) -> Option<(usize, f64)> {
        let ends = self.having(&[Contents::Date, Contents::DateTime]);
        let mut ends = ends.filter(|column| self.names[*column].has(&["end", "ending"]));
        ends.find_map(|end| match self.gaps(time.first(), end)[..] {
            [first, ref rest @ ..] if first >= 1.0 && rest.iter().all(|gap| *gap == first) => {
                Some((end, first))
            }
            _ => None,
        })
    }

    pub(super) fn named_time(&self, columns: &[usize]) -> TimeColumns {
        let calendar = self
            .date()
            .filter(|date| date.len() > 1 && columns.starts_with(date));
        let (first, rest) = (
            columns[0],
            &columns[calendar.as_ref().map_or(1, Vec::len)..],
        );
        let unit = |column: &usize| (*column, time::unit(&self.names[*column]).unwrap_or(DAY));
        match self.contents[first] {
            _ if columns.len() > 1 => TimeColumns::Date(
                calendar.unwrap_or(vec![first]),
                rest.iter().map(unit).collect(),
            ),
            Contents::Date | Contents::DateTime => TimeColumns::Date(vec![first], Vec::new()),
            _ => TimeColumns::Elapsed(first),
        }
    }
}
