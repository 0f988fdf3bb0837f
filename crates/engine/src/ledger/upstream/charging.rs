//! What a provider charges to a pool of tokens, where its documents and its replies disagree.

use forepace_proto as proto;
use serde::{Deserialize, Serialize};

use crate::{Amount, meter::Meter};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Charging {
    /// No reading has ruled out either way, so each call counts at the dearer.
    #[default]
    Unknown,
    /// The larger of the prompt and the output cap, on arrival.
    Cap,
    /// The prompt on arrival, and the real output later.
    Usage,
}

impl Charging {
    /// Whether a call costs `cap_charge` and not `usage`. A provider that charged a cap above the
    /// whole limit would refuse the call, which costs nothing.
    pub fn takes(self, cap_charge: Amount, usage: Amount, meter: Option<&Meter>) -> bool {
        meter.is_none_or(|meter| cap_charge <= meter.limit())
            && match self {
                Self::Unknown => cap_charge >= usage,
                Self::Cap => true,
                Self::Usage => false,
            }
    }
}

impl From<proto::Charging> for Charging {
    fn from(charging: proto::Charging) -> Self {
        match charging {
            proto::Charging::Unspecified => Self::Unknown,
            proto::Charging::Cap => Self::Cap,
            proto::Charging::Usage => Self::Usage,
        }
    }
}

impl From<Charging> for proto::Charging {
    fn from(charging: Charging) -> Self {
        match charging {
            Charging::Unknown => Self::Unspecified,
            Charging::Cap => Self::Cap,
            Charging::Usage => Self::Usage,
        }
    }
}
