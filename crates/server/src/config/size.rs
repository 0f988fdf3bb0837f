use serde::Deserialize;

/// A number of bytes, written as a number or like `"256MiB"` or `"1.5 GB"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "Written")]
pub struct Size(pub u64);

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a size like \"256MiB\"")]
enum Written {
    Bytes(u64),
    Text(String),
}

impl TryFrom<Written> for Size {
    type Error = String;

    fn try_from(written: Written) -> Result<Self, String> {
        match written {
            Written::Bytes(bytes) => Ok(Self(bytes)),
            Written::Text(text) => parse(&text)
                .ok_or_else(|| format!("{text:?} is not a size; write it like \"256MiB\"")),
        }
    }
}

fn parse(text: &str) -> Option<Size> {
    let text = text.trim().to_ascii_lowercase();
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let number: f64 = text.strip_suffix(unit)?.parse().ok()?;
    let unit = unit.trim_start();
    let unit = unit.strip_suffix('b').unwrap_or(unit);
    let (prefix, base) = unit.strip_suffix('i').map_or((unit, 1000), |p| (p, 1024));
    let power = ["", "k", "m", "g", "t"].iter().position(|p| *p == prefix)?;
    Some(Size((number * f64::from(base).powi(power as i32)) as u64))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_read_as_people_write_them() {
        for (text, bytes) in [
            ("256MiB", 256 << 20),
            (" 1.5 gb ", 1_500_000_000),
            ("2Gi", 2 << 30),
            ("4096", 4096),
        ] {
            assert_eq!(parse(text), Some(Size(bytes)), "{text}");
        }
        for text in ["", "MB", "-1MB", "1,5 GB", "1 mile", "NaN"] {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}
