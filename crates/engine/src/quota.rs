//! A limit and its window.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{Amount, Kind, window::Window};

/// What is allowed: so much in such a window.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Quota {
    pub limit: Amount,
    pub kind: Kind,
    pub window: Window,
}

/// "1000 per 10 min (fixed)"
impl fmt::Display for Quota {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (limit, period) = (self.limit.as_f64(), self.window.period);
        match (self.kind, &self.window.aligned_in) {
            (Kind::Concurrency, _) => write!(f, "{limit} at a time"),
            (_, Some(zone)) => write!(f, "{limit} per {period} (aligned in {zone})"),
            (kind, None) => write!(f, "{limit} per {period} ({})", kind.word()),
        }
    }
}
