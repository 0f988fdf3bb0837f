//! The ways of governing that a scenario is run under.

use std::str::FromStr;

use serde::Serialize;

use super::{
    Error,
    baselines::{FirstCome, TokenBucket},
    gate::Gate,
    governor::Governor,
    plan::{Plan, Source},
    reserve::{Foresight, Hold, Reserve},
    world::{self, Observer},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Strategy {
    Forepace,
    FirstCome,
    TokenBucket,
    FixedReserve,
    LinearReserve,
    SteepReserve,
    /// Knows what urgent work will use, and so protects it fully with the least delay to others.
    Clairvoyant,
    /// The best that urgent work could hope for: an exact count, and no less urgent work at all.
    UrgentAlone,
}

impl Strategy {
    pub const ALL: [Self; 8] = [
        Self::Forepace,
        Self::FirstCome,
        Self::TokenBucket,
        Self::FixedReserve,
        Self::LinearReserve,
        Self::SteepReserve,
        Self::Clairvoyant,
        Self::UrgentAlone,
    ];

    /// Its key in a report, and its label for people.
    fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Forepace => ("forepace", "forepace"),
            Self::FirstCome => ("first_come", "first come"),
            Self::TokenBucket => ("token_bucket", "token bucket"),
            Self::FixedReserve => ("fixed_reserve", "fixed 20% reserve"),
            Self::LinearReserve => ("linear_reserve", "linear reserve"),
            Self::SteepReserve => ("steep_reserve", "steep reserve"),
            Self::Clairvoyant => ("clairvoyant", "clairvoyant"),
            Self::UrgentAlone => ("urgent_alone", "urgent work alone"),
        }
    }

    pub fn label(self) -> &'static str {
        self.names().1
    }

    /// Gives how often the forecast changed colour, if there is one.
    pub(super) fn run(
        self,
        plan: &Plan,
        observer: &mut dyn Observer,
    ) -> Result<Option<u64>, Error> {
        let reserve = |hold| Box::new(Reserve::new(plan, hold));
        let mut gate: Box<dyn Gate> = match self {
            Self::Forepace => {
                let mut governor = Governor::new(plan)?;
                world::run(plan, &mut governor, observer, |_| true)?;
                return Ok(Some(governor.state_changes));
            }
            Self::FirstCome => Box::new(FirstCome),
            Self::TokenBucket => Box::new(TokenBucket::new(plan)),
            Self::FixedReserve => reserve(Hold::Share(|_| 0.2)),
            Self::LinearReserve => reserve(Hold::Share(|time_left| time_left)),
            Self::SteepReserve => reserve(Hold::Share(|time_left| 2.0 * time_left)),
            Self::Clairvoyant => reserve(Hold::Clairvoyant(Foresight::default())),
            Self::UrgentAlone => reserve(Hold::Share(|_| 0.0)),
        };
        let takes_part: fn(&Source) -> bool = match self {
            Self::UrgentAlone => |source| source.outside || source.is_urgent(),
            _ => |_| true,
        };
        world::run(plan, &mut *gate, observer, takes_part).map(|()| None)
    }
}

impl FromStr for Strategy {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let key = text.trim().to_lowercase().replace('-', "_");
        let found = Self::ALL.into_iter().find(|it| it.names().0 == key);
        found.ok_or_else(|| {
            let keys = Self::ALL.map(|it| it.names().0).join(", ");
            Error::new(format_args!("{text:?} is not one of {keys}"))
        })
    }
}
