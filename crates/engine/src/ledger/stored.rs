//! A forecast, as the state keeps it.

use std::{fmt, ops::Deref, sync::Arc};

use forepace_proto::ForecastComputed;
use prost::Message;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::Time;

/// Shared, so that a snapshot's copy is cheap, and stored in the log's own encoding.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Stored(pub Arc<ForecastComputed>);

impl Stored {
    pub fn as_of(&self) -> Time {
        self.as_of_ts.unwrap_or_default().into()
    }
}

impl Deref for Stored {
    type Target = ForecastComputed;

    fn deref(&self) -> &ForecastComputed {
        &self.0
    }
}

impl Serialize for Stored {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0.encode_to_vec())
    }
}

impl<'de> Deserialize<'de> for Stored {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_bytes(Encoded)
    }
}

struct Encoded;

impl de::Visitor<'_> for Encoded {
    type Value = Stored;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an encoded forecast")
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<Stored, E> {
        let forecast = ForecastComputed::decode(bytes).map_err(E::custom)?;
        Ok(Stored(Arc::new(forecast)))
    }
}
