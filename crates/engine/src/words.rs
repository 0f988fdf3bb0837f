//! The config's keywords and small values, read as people write them.

use serde::{Deserialize, Serialize};

use crate::{Amount, Span, names::suggestion};

/// An enum that the config spells in any letter case, with a twin in the API.
macro_rules! keywords {
    ($(#[$doc:meta])* $name:ident as $proto:ident { $($(#[$attr:meta])* $variant:ident = $word:literal,)* }) => {
        $(#[$doc])*
        #[derive(
            Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
        )]
        #[serde(try_from = "String", rename_all = "lowercase")]
        pub enum $name {
            $($(#[$attr])* $variant,)*
        }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub fn word(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)*
                }
            }

            /// Unspecified reads as the default.
            pub fn from_proto(value: forepace_proto::$proto) -> Self {
                match value {
                    $(forepace_proto::$proto::$variant => Self::$variant,)*
                    forepace_proto::$proto::Unspecified => Self::default(),
                }
            }

            pub fn to_proto(self) -> forepace_proto::$proto {
                match self {
                    $(Self::$variant => forepace_proto::$proto::$variant,)*
                }
            }
        }

        impl TryFrom<String> for $name {
            type Error = String;

            fn try_from(text: String) -> Result<Self, String> {
                let words = [$($word),*];
                let found = Self::ALL.iter().find(|value| value.word().eq_ignore_ascii_case(text.trim()));
                found.copied().ok_or_else(|| {
                    let hint = suggestion(&text, words.into_iter());
                    format!("{text:?} is not one of {}{hint}", words.join(", "))
                })
            }
        }
    };
}

keywords! {
    /// How a limit gets its capacity back.
    Kind as WindowKind {
        #[default]
        Fixed = "fixed",
        Rolling = "rolling",
        Bucket = "bucket",
        Concurrency = "concurrency",
    }
}

keywords! {
    /// An urgency. The more urgent is the greater.
    Urgency as Urgency {
        Background = "background",
        #[default]
        Normal = "normal",
        High = "high",
        Critical = "critical",
    }
}

/// A length of time: `"90s"`, `"1h 30m"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "forepace_proto::Duration", into = "forepace_proto::Duration")]
pub struct Length(pub Span);

impl From<forepace_proto::Duration> for Length {
    fn from(duration: forepace_proto::Duration) -> Self {
        Self(duration.into())
    }
}

impl From<Length> for forepace_proto::Duration {
    fn from(length: Length) -> Self {
        length.0.into()
    }
}

/// Part of a pool: an amount such as `200`, or a share such as `"15%"`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected an amount, or a share like \"15%\"")]
pub enum Portion {
    Amount(f64),
    Share(String),
}

impl Portion {
    pub(crate) fn of(&self, limit: Amount) -> Result<Amount, String> {
        match self {
            Self::Amount(amount) => Amount::parse(*amount),
            Self::Share(text) => (text.trim().strip_suffix('%'))
                .and_then(|percent| percent.trim().parse::<f64>().ok())
                .filter(|percent| (0.0..=100.0).contains(percent))
                .map(|percent| limit.scaled(percent / 100.0))
                .ok_or_else(|| format!("{text:?} is not a share from \"0%\" to \"100%\"")),
        }
    }
}
