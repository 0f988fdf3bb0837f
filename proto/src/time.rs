//! Protobuf's two time types, with their JSON forms and conversions.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

const MICROS_PER_SECOND: i64 = 1_000_000;

/// `google.protobuf.Duration`. In JSON it is written as `"1.5s"`; `"1h 30m"` is read too.
#[derive(Clone, Copy, PartialEq, Eq, Hash, prost::Message)]
pub struct Duration {
    #[prost(int64, tag = "1")]
    pub seconds: i64,
    #[prost(int32, tag = "2")]
    pub nanos: i32,
}

/// `google.protobuf.Timestamp`. In JSON it is RFC 3339 text.
#[derive(Clone, Copy, PartialEq, Eq, Hash, prost::Message)]
pub struct Timestamp {
    #[prost(int64, tag = "1")]
    pub seconds: i64,
    #[prost(int32, tag = "2")]
    pub nanos: i32,
}

fn micros(seconds: i64, nanos: i32) -> i64 {
    seconds
        .saturating_mul(MICROS_PER_SECOND)
        .saturating_add(i64::from(nanos / 1000))
}

impl Duration {
    pub fn from_micros(micros: i64) -> Self {
        Self {
            seconds: micros / MICROS_PER_SECOND,
            nanos: (micros % MICROS_PER_SECOND) as i32 * 1000,
        }
    }

    /// Saturates beyond about 292,000 years.
    pub fn as_micros(self) -> i64 {
        micros(self.seconds, self.nanos)
    }

    /// A negative duration becomes zero.
    pub fn to_std(self) -> std::time::Duration {
        std::time::Duration::from_micros(self.as_micros().max(0).unsigned_abs())
    }
}

impl From<std::time::Duration> for Duration {
    fn from(duration: std::time::Duration) -> Self {
        Self::from_micros(duration.as_micros().try_into().unwrap_or(i64::MAX))
    }
}

impl std::str::FromStr for Duration {
    type Err = String;

    /// Reads `90s`, `1h 30m` or `7 days`, in any letter case. A day is 24 hours.
    fn from_str(text: &str) -> Result<Self, String> {
        let lower = text.trim().to_lowercase();
        // Protobuf allows more seconds than a jiff span holds, so try the wider type first.
        let duration = lower.parse::<jiff::SignedDuration>().or_else(|_| {
            let span: jiff::Span = lower.parse()?;
            span.to_duration(jiff::SpanRelativeTo::days_are_24_hours())
        });
        match duration {
            Ok(duration) => Ok(Self {
                seconds: duration.as_secs(),
                nanos: duration.subsec_nanos(),
            }),
            Err(_) => Err(format!(
                "{text:?} is not a duration; write it like \"90s\", \"1h 30m\" or \"7d\""
            )),
        }
    }
}

impl Timestamp {
    /// From microseconds since the Unix epoch.
    pub fn from_micros(micros: i64) -> Self {
        Self {
            seconds: micros.div_euclid(MICROS_PER_SECOND),
            nanos: micros.rem_euclid(MICROS_PER_SECOND) as i32 * 1000,
        }
    }

    /// Microseconds since the Unix epoch, saturating.
    pub fn as_micros(self) -> i64 {
        micros(self.seconds, self.nanos)
    }
}

impl Serialize for Duration {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let negative = self.seconds < 0 || self.nanos < 0;
        let sign = if negative { "-" } else { "" };
        let (seconds, nanos) = (self.seconds.unsigned_abs(), self.nanos.unsigned_abs());
        let fraction = match nanos {
            0 => String::new(),
            _ if nanos % 1_000_000 == 0 => format!(".{:03}", nanos / 1_000_000),
            _ if nanos % 1000 == 0 => format!(".{:06}", nanos / 1000),
            _ => format!(".{nanos:09}"),
        };
        serializer.collect_str(&format_args!("{sign}{seconds}{fraction}s"))
    }
}

impl<'de> Deserialize<'de> for Duration {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(de::Error::custom)
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let time = jiff::Timestamp::new(self.seconds, self.nanos).map_err(ser::Error::custom)?;
        serializer.collect_str(&time)
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let time = jiff::Timestamp::deserialize(deserializer)?;
        Ok(Self::from_micros(time.as_microsecond()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_follow_the_json_mapping() {
        for (micros, json) in [
            (0, r#""0s""#),
            (1_500_000, r#""1.500s""#),
            (-1, r#""-0.000001s""#),
        ] {
            let duration = Duration::from_micros(micros);
            assert_eq!(serde_json::to_string(&duration).unwrap(), json);
            assert_eq!(serde_json::from_str::<Duration>(json).unwrap(), duration);
        }
    }

    #[test]
    fn durations_read_as_people_write_them() {
        for (text, seconds) in [("90s", 90), (" 1H 30M ", 5400), ("7 days", 604_800)] {
            assert_eq!(text.parse::<Duration>().unwrap().seconds, seconds);
        }
        for text in ["", "60", "soon", "1 month"] {
            assert!(text.parse::<Duration>().is_err(), "{text}");
        }
    }

    #[test]
    fn timestamps_are_written_in_utc() {
        let time: Timestamp = serde_json::from_str(r#""2027-01-15T09:00:00.25+01:00""#).unwrap();
        assert_eq!(time.as_micros(), 1_800_000_000_250_000);
        let json = serde_json::to_string(&time).unwrap();
        assert_eq!(json, r#""2027-01-15T08:00:00.25Z""#);
    }
}
