//! What a spender has used lately, which fair shares go by.

use serde::{Deserialize, Serialize};

use crate::{Amount, Span, Time};

/// How a pool forgets what was used.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Forgetting {
    /// All at once, at each reset. This is how many resets there have been.
    AtReset(u32),
    /// Exponentially, with the window as its time constant.
    Gradually(Span),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct RecentUse {
    amount: Amount,
    at: Time,
    resets: u32,
}

impl RecentUse {
    pub fn at(&self, forgetting: Forgetting, now: Time) -> Amount {
        match forgetting {
            Forgetting::AtReset(resets) if resets == self.resets => self.amount,
            Forgetting::AtReset(_) => Amount::ZERO,
            Forgetting::Gradually(window) => {
                let windows = (now - self.at).as_seconds().max(0.0) / window.as_seconds();
                self.amount.scaled((-windows).exp())
            }
        }
    }

    pub fn add(&mut self, amount: Amount, forgetting: Forgetting, now: Time) {
        self.amount = (self.at(forgetting, now) + amount).at_least_zero();
        self.at = self.at.max(now);
        if let Forgetting::AtReset(resets) = forgetting {
            self.resets = resets;
        }
    }
}
