//! Sums of money. A token can cost far less than the millionth that an [`Amount`] counts in.

use std::{
    fmt,
    iter::Sum,
    ops::{Add, AddAssign, Sub},
};

use forepace_proto::Bill;
use serde::{Deserialize, Serialize};

use crate::Amount;

const SCALE: f64 = 1e12;
const PER_MILLIONTH: i128 = 1_000_000;

/// In millionths of a millionth of the currency. All arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Money(i128);

impl Money {
    pub const ZERO: Self = Self(0);

    pub fn from_f64(value: f64) -> Self {
        Self((value * SCALE).round() as i128)
    }

    /// A call with no bill costs nothing.
    pub fn of(bill: Option<&Bill>) -> Self {
        bill.map_or(Self::ZERO, |bill| Self::from_f64(bill.amount))
    }

    pub fn as_f64(self) -> f64 {
        self.0 as f64 / SCALE
    }

    /// The least amount that covers it.
    pub fn rounded_up(self) -> Amount {
        let millionths = self.0.max(0).saturating_add(PER_MILLIONTH - 1) / PER_MILLIONTH;
        Amount::from_millionths(millionths.try_into().unwrap_or(i64::MAX))
    }
}

/// With its cents, unless it is whole. Less than a cent is exact.
impl fmt::Display for Money {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.as_f64() {
            sum if sum.fract() == 0.0 || sum.abs() < 0.01 => sum.fmt(f),
            sum => write!(f, "{sum:.2}"),
        }
    }
}

impl From<Amount> for Money {
    fn from(amount: Amount) -> Self {
        Self(i128::from(amount.as_millionths()) * PER_MILLIONTH)
    }
}

impl Add for Money {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Money {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl AddAssign for Money {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sum for Money {
    fn sum<I: Iterator<Item = Self>>(sums: I) -> Self {
        sums.fold(Self::ZERO, Add::add)
    }
}
