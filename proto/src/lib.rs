//! The `forepace.v1` messages and the `Governor` service.
//!
//! Every message also reads and writes protobuf's JSON mapping through serde, with snake_case
//! field names.
//!
//! Any release may add fields to a message and variants to an enum or a oneof. Build messages with
//! `..Default::default()`, and give each `match` a wildcard arm.

mod time;

pub use generated::*;
pub use time::{Duration, Timestamp};

/// The encoded `FileDescriptorSet` of the API, for gRPC reflection.
pub const DESCRIPTOR: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptor.bin"));

#[allow(clippy::all, clippy::restriction, reason = "generated code")]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/forepace.v1.rs"));
    include!(concat!(env!("OUT_DIR"), "/forepace.v1.serde.rs"));
}

impl Event {
    /// Every type of event, as filters spell it.
    pub const TYPES: &[&str] = event::Kind::NAMES;

    /// The type of this event, such as `intent_decided`. Empty if it is from a newer version.
    pub fn type_name(&self) -> &'static str {
        self.kind.as_ref().map_or("", event::Kind::name)
    }
}

impl Cost {
    /// The pool's id as the caller knows it.
    pub fn name(&self) -> &str {
        self.asked_as.as_deref().unwrap_or(&self.pool_id)
    }
}

macro_rules! event_names {
    ($($variant:ident => $name:literal,)*) => {
        impl event::Kind {
            const NAMES: &[&str] = &[$($name),*];

            fn name(&self) -> &'static str {
                match self {
                    $(Self::$variant(_) => $name,)*
                }
            }
        }
    };
}

event_names! {
    IntentDecided => "intent_decided",
    IntentQueued => "intent_queued",
    UsageObserved => "usage_observed",
    LeaseCancelled => "lease_cancelled",
    LeaseRenewed => "lease_renewed",
    LeaseExpired => "lease_expired",
    ResetObserved => "reset_observed",
    ForecastComputed => "forecast_computed",
    PolicyUpdated => "policy_updated",
    ConstraintObserved => "constraint_observed",
    ProviderPollObserved => "provider_poll_observed",
    ProviderError => "provider_error",
    FleetJoined => "fleet_joined",
    FleetObserved => "fleet_observed",
    SliceGranted => "slice_granted",
    SliceReturned => "slice_returned",
    ReadingObserved => "reading_observed",
    ProviderRecovered => "provider_recovered",
    ReplyObserved => "reply_observed",
    ClockObserved => "clock_observed",
    OperatorIntervened => "operator_intervened",
    WaitEnded => "wait_ended",
}
