use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
};

use crate::{Reading, ResetFormat, When, value};

const LONGEST_VALUE: usize = 2048;

/// A reply's headers by lower-case name. It remembers which ones could not be read.
pub(crate) struct Headers<'a> {
    values: BTreeMap<String, &'a str>,
    reset_format: Option<ResetFormat>,
    malformed: RefCell<BTreeSet<String>>,
}

/// The names of the headers that describe one pool. Any of them may be missing from a reply.
#[derive(Default)]
pub(crate) struct Family {
    pub limit: String,
    pub remaining: String,
    pub used: String,
    pub reset: String,
}

impl Family {
    /// The headers `{prefix}limit{suffix}` and so on.
    pub fn new(prefix: &str, suffix: &str) -> Self {
        let name = |field| [prefix, field, suffix].concat();
        Self {
            limit: name("limit"),
            remaining: name("remaining"),
            used: name("used"),
            reset: name("reset"),
        }
    }
}

impl<'a> Headers<'a> {
    pub fn new(pairs: &[(&str, &'a str)], reset_format: Option<ResetFormat>) -> Self {
        let mut values = BTreeMap::new();
        let mut malformed = BTreeSet::new();
        for (name, value) in pairs {
            let (name, value) = (name.trim().to_ascii_lowercase(), value.trim());
            if values.get(&name).is_some_and(|other| *other != value) {
                malformed.insert(name);
            } else {
                values.insert(name, value);
            }
        }
        // Two spellings of one name that disagree: neither can be trusted.
        values.retain(|name, _| !malformed.contains(name));
        Self {
            values,
            reset_format,
            malformed: RefCell::new(malformed),
        }
    }

    /// A header's value, unless it is missing or a placeholder.
    pub fn text(&self, name: &str) -> Option<&'a str> {
        let text = *self.values.get(name)?;
        (!value::is_placeholder(text)).then_some(text)
    }

    /// A header's value, counted as malformed if it is there and `parse` fails.
    pub fn parse<T>(&self, name: &str, parse: impl FnOnce(&'a str) -> Option<T>) -> Option<T> {
        let text = self.text(name)?;
        let parsed = (text.len() <= LONGEST_VALUE).then(|| parse(text)).flatten();
        if parsed.is_none() {
            self.reject(name);
        }
        parsed
    }

    pub fn reject(&self, name: &str) {
        self.malformed.borrow_mut().insert(name.to_owned());
    }

    pub fn malformed(&self) -> u32 {
        u32::try_from(self.malformed.borrow().len()).unwrap_or(u32::MAX)
    }

    pub fn amount(&self, name: &str) -> Option<f64> {
        // Policies may follow the figure, as in `100;w=21600` and `120, 120;w=60`. A comma with
        // neither a space nor a policy after it is a thousands separator, and does not parse.
        self.parse(name, |text| {
            let figure = match text.split_once(';') {
                Some((before, _)) => before.split(',').next(),
                None => text.split(", ").next(),
            };
            value::amount(figure?.trim())
        })
    }

    /// Zero is how providers say that there is no window, so it reads as absent.
    pub fn reset(&self, name: &str) -> Option<When> {
        if self.text(name)? == "0" {
            return None;
        }
        self.parse(name, |text| value::when(text, self.reset_format))
    }

    /// What stands between `prefix` and `suffix` in each header's name that has both.
    pub fn between<'s>(
        &'s self,
        prefix: &'s str,
        suffix: &'s str,
    ) -> impl Iterator<Item = &'s str> {
        self.values
            .keys()
            .filter_map(move |name| name.strip_prefix(prefix)?.strip_suffix(suffix))
    }

    /// The figures of one family, in a reading that has yet to be named.
    pub fn figures(&self, family: &Family) -> Option<Reading> {
        let figures =
            [&family.limit, &family.remaining, &family.used].map(|name| self.amount(name));
        let reset = self.reset(&family.reset);
        let [limit, remaining, used] = figures;
        let reading = counts(limit, remaining, used);
        if reading.is_none() && limit.is_some_and(|limit| limit > 0.0) && remaining.is_some() {
            self.reject(&family.remaining);
        }
        Some(Reading { reset, ..reading? })
    }
}

/// Completes the three figures from each other. Nothing comes of figures that cannot all be true,
/// or of a limit of zero, which is a placeholder.
pub(crate) fn counts(
    limit: Option<f64>,
    remaining: Option<f64>,
    used: Option<f64>,
) -> Option<Reading> {
    let remaining = remaining.or_else(|| Some((limit? - used?).max(0.0)))?;
    let limit = limit.or_else(|| Some(remaining + used?));
    limit
        .is_none_or(|limit| limit > 0.0 && remaining <= limit && limit <= value::LARGEST_AMOUNT)
        .then(|| Reading {
            unit: "requests",
            limit,
            remaining: Some(remaining),
            ..Reading::default()
        })
}
