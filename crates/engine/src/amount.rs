//! Fixed-point amounts, so that a million small charges add up exactly.

use std::{
    fmt,
    iter::Sum,
    ops::{Add, AddAssign, Neg, Sub, SubAssign},
};

use serde::{Deserialize, Serialize};

use crate::limits::MAX_AMOUNT;

const SCALE: i64 = 1_000_000;

/// An amount of a pool's unit, in millionths. All arithmetic saturates.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Amount(i64);

impl Amount {
    pub const ZERO: Self = Self(0);
    pub const ONE: Self = Self(SCALE);

    pub const fn from_millionths(millionths: i64) -> Self {
        Self(millionths)
    }

    pub const fn as_millionths(self) -> i64 {
        self.0
    }

    /// The nearest amount, except that nothing above zero is free. NaN becomes zero.
    pub fn from_f64(value: f64) -> Self {
        // The same as `round`, which on x86-64 is a call into libm that every decision makes often.
        let scaled = value * SCALE as f64;
        let millionths = (scaled + 0.5_f64.next_down().copysign(scaled)) as i64;
        Self(if value > 0.0 {
            millionths.max(1)
        } else {
            millionths
        })
    }

    /// Checks a figure that came from outside.
    pub(crate) fn parse(value: f64) -> Result<Self, String> {
        if (0.0..=MAX_AMOUNT).contains(&value) {
            Ok(Self::from_f64(value))
        } else {
            Err(format!(
                "must be a number from 0 to {MAX_AMOUNT:e}, not {value:?}"
            ))
        }
    }

    pub fn as_f64(self) -> f64 {
        self.0 as f64 / SCALE as f64
    }

    pub fn scaled(self, factor: f64) -> Self {
        Self::from_f64(self.as_f64() * factor)
    }

    /// This amount as a fraction of `whole`.
    pub fn over(self, whole: Self) -> f64 {
        self.0 as f64 / whole.0.max(1) as f64
    }

    /// How many times `unit` goes into this amount and leaves more than nothing, and what it leaves.
    pub(crate) fn whole_times_below(self, unit: Self) -> (i64, Self) {
        let unit = unit.0.max(1);
        let times = self.0.saturating_sub(1).max(0) / unit;
        (times, Self(self.0 - times * unit))
    }

    pub fn at_least_zero(self) -> Self {
        self.max(Self::ZERO)
    }
}

/// Short enough for a sentence: whole above 100, two decimals down to 0.01, and exact below.
impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.saturating_abs() {
            size if size % SCALE == 0 || size >= 100 * SCALE => (self.0 / SCALE).fmt(f),
            size if size >= SCALE / 100 => ((self.as_f64() * 100.0).round() / 100.0).fmt(f),
            _ => self.as_f64().fmt(f),
        }
    }
}

impl Add for Amount {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Amount {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Neg for Amount {
    type Output = Self;

    fn neg(self) -> Self {
        Self::ZERO - self
    }
}

impl AddAssign for Amount {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Amount {
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Sum for Amount {
    fn sum<I: Iterator<Item = Self>>(amounts: I) -> Self {
        amounts.fold(Self::ZERO, Add::add)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tenths_add_up_exactly() {
        let total: Amount = (0..1000).map(|_| Amount::from_f64(0.1)).sum();
        assert_eq!(total, Amount::from_f64(100.0));
    }

    #[test]
    fn it_rounds_as_the_library_does() {
        for value in [
            1.5e-6,
            2.5e-6,
            -2.5e-6,
            -0.4e-6,
            0.1,
            4_503_599_627.370_497,
            1e12,
            -1e300,
        ] {
            let rounded = (value * SCALE as f64).round() as i64;
            assert_eq!(Amount::from_f64(value).0, rounded, "{value}");
        }
    }

    #[test]
    fn a_tiny_cost_is_not_free() {
        assert!(Amount::from_f64(1e-12) > Amount::ZERO);
    }

    #[test]
    fn absurd_figures_are_refused() {
        for value in [f64::NAN, f64::INFINITY, -1.0, 1e13] {
            assert!(Amount::parse(value).is_err(), "{value}");
        }
    }
}
