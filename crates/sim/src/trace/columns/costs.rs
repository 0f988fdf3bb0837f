//! Which columns say what a call cost.

use std::collections::BTreeMap;

use super::{Chooser, Contents, CostColumns, TimeColumns};
use crate::trace::{
    TraceError,
    names::{Cost, Part},
};

impl<'a> Chooser<'a> {
    /// The columns that count tokens, among those with these contents.
    fn tokens(&self, contents: &'a [Contents]) -> CostColumns {
        let mut columns: Vec<_> = self.having(contents).collect();
        columns.sort_by_key(|column| self.names[*column].depth());
        let (mut totals, mut parts) = (Vec::new(), BTreeMap::<Part, Vec<usize>>::new());
        for column in columns {
            match self.names[column].cost {
                Some(Cost::TotalTokens) => totals.push(column),
                Some(Cost::Tokens(part)) => parts.entry(part).or_default().push(column),
                _ => {}
            }
        }
        // Where the input is called the prompt, it includes what was cached.
        let is_prompt = |column: &usize| self.names[*column].has(&["prompt"]);
        if (parts.get(&Part::Input)).is_none_or(|inputs| inputs.iter().all(is_prompt)) {
            parts.retain(|part, _| [Part::Input, Part::Output].contains(part));
        }
        CostColumns {
            totals,
            parts: parts.into_values().collect(),
            are_tokens: true,
        }
    }

    /// Every count of tokens, also those that the sample left blank.
    pub fn all_tokens(&self) -> CostColumns {
        self.tokens(&[Contents::Number, Contents::Blank])
    }

    pub(super) fn cost(
        &self,
        time: &TimeColumns,
        identity: Option<usize>,
    ) -> Result<CostColumns, TraceError> {
        let is_free = |column: &usize| !time.has(*column) && Some(*column) != identity;
        let only = |column| CostColumns {
            totals: vec![column],
            ..CostColumns::default()
        };
        let named = |contents: &'a [Contents]| {
            let ranked = (self.having(contents).filter(is_free))
                .filter_map(|it| Some((self.names[it].cost?, self.names[it].depth(), it)));
            ranked.min().map(|(cost, _, column)| match cost {
                Cost::TotalTokens | Cost::Tokens(_) if contents != [Contents::Text] => {
                    self.all_tokens()
                }
                _ => only(column),
            })
        };
        if let Some(cost) = named(&[Contents::Number]).filter(|cost| !cost.counts_rows()) {
            return self.check_whole(cost);
        }
        let counts_up = |column: &usize| {
            let numbers = self.numbers(*column);
            numbers.len() > 2 && numbers.windows(2).all(|pair| pair[1] == pair[0] + 1.0)
        };
        let unknown: Vec<_> = (self.having(&[Contents::Number]).filter(is_free))
            .filter(|column| !self.names[*column].is_measure() && !counts_up(column))
            .collect();
        // A column named `prompt` or `token` that holds text is not a malformed count.
        let is_miswritten = |cost: &CostColumns| {
            let name = &self.names[cost.totals[0]];
            name.has(&["tokens"]) || matches!(name.cost, Some(Cost::Plain(_) | Cost::Other(_)))
        };
        let by_name = named(&[Contents::Blank]).or(named(&[Contents::Text]).filter(is_miswritten));
        match (by_name, &unknown[..]) {
            (Some(cost), _) => Ok(cost),
            (None, []) => Ok(CostColumns::default()),
            (None, [column]) => Ok(only(*column)),
            (None, _) => Err(TraceError::Invalid(format!(
                "the cost could be in any of: {}; name it with --cost-column, join several with + \
                 to add them, or pass `--cost-column none` to count rows",
                self.list(unknown)
            ))),
        }
    }

    /// Input tokens alone are not the cost if a count with a name we do not know may be the output.
    fn check_whole(&self, cost: CostColumns) -> Result<CostColumns, TraceError> {
        let is_unknown_count = |column: &usize| {
            let name = &self.names[*column];
            name.cost.is_none()
                && name.has(&["tokens"])
                && !name.is_measure()
                && !name.has(&["cached"])
        };
        match (
            &cost.parts[..],
            self.having(&[Contents::Number]).find(is_unknown_count),
        ) {
            ([half], Some(other)) if cost.totals.is_empty() => {
                let (half, other) = (&self.names[half[0]].text, &self.names[other].text);
                Err(TraceError::Invalid(format!(
                    "the cost could be {half} or {half}+{other}; name it with --cost-column"
                )))
            }
            _ => Ok(cost),
        }
    }
}
