//! Messages, as the state keeps them.

use std::{fmt, marker::PhantomData, ops::Deref, sync::Arc};

use forepace_proto::ForecastComputed;
use prost::Message;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::Time;

/// Shared, so that a snapshot's copy is cheap, and stored in the log's own encoding.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Stored<M = ForecastComputed>(pub Arc<M>);

impl Stored {
    pub fn as_of(&self) -> Time {
        self.as_of_ts.unwrap_or_default().into()
    }
}

impl<M> Deref for Stored<M> {
    type Target = M;

    fn deref(&self) -> &M {
        &self.0
    }
}

impl<M: Message> Serialize for Stored<M> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0.encode_to_vec())
    }
}

impl<'de, M: Message + Default> Deserialize<'de> for Stored<M> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let message = deserializer.deserialize_bytes(Encoded(PhantomData))?;
        Ok(Self(Arc::new(message)))
    }
}

/// Stores any other message in the log's encoding. One that is absent has no bytes.
pub(super) mod optional {
    use super::{Deserializer, Encoded, Message, PhantomData, Serializer};

    pub fn serialize<M: Message, S: Serializer>(
        message: &Option<M>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&message.as_ref().map(M::encode_to_vec).unwrap_or_default())
    }

    pub fn deserialize<'de, M: Message + Default, D: Deserializer<'de>>(
        deserializer: D,
    ) -> Result<Option<M>, D::Error> {
        let message: M = deserializer.deserialize_bytes(Encoded(PhantomData))?;
        Ok((message.encoded_len() > 0).then_some(message))
    }
}

struct Encoded<M>(PhantomData<M>);

impl<M: Message + Default> de::Visitor<'_> for Encoded<M> {
    type Value = M;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an encoded message")
    }

    fn visit_bytes<E: de::Error>(self, bytes: &[u8]) -> Result<M, E> {
        M::decode(bytes).map_err(E::custom)
    }
}
