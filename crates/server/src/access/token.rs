//! Bearer tokens, and the hashes that stand for them in the config.

use std::fmt;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

/// Lets people and secret scanners recognise a token.
const PREFIX: &str = "fp_";

/// A token has 256 random bits, so a fast, unsalted hash is enough to keep it secret.
pub fn new_token() -> String {
    format!("{PREFIX}{}", hex(&rand::random()))
}

fn hex(bytes: &[u8; 32]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The SHA-256 of a token's text. Comparing hashes tells nothing of the token by its timing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct TokenHash([u8; 32]);

impl TokenHash {
    pub fn of(token: &str) -> Self {
        Self(Sha256::digest(token).into())
    }
}

impl fmt::Display for TokenHash {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&hex(&self.0))
    }
}

impl From<TokenHash> for String {
    fn from(hash: TokenHash) -> Self {
        hash.to_string()
    }
}

impl TryFrom<String> for TokenHash {
    /// Never quotes the text, which may be a token that was pasted by mistake.
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        const WRONG: &str = "expected the token's SHA-256 as 64 hex digits, not the token itself";
        let digits: Option<Vec<_>> = text.trim().chars().map(|c| c.to_digit(16)).collect();
        let digits = digits.filter(|digits| digits.len() == 64).ok_or(WRONG)?;
        let mut hash = Self([0; 32]);
        for (byte, [high, low]) in hash.0.iter_mut().zip(digits.as_chunks().0) {
            *byte = (high << 4 | low) as u8;
        }
        if hash == Self::of("") {
            return Err("this is the SHA-256 of an empty token");
        }
        Ok(hash)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ABC: &str = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";

    #[test]
    fn a_hash_is_what_sha256sum_prints() {
        assert_eq!(TokenHash::of("abc").to_string(), ABC);
        let typed = format!(" {} ", ABC.to_uppercase());
        assert_eq!(TokenHash::try_from(typed), Ok(TokenHash::of("abc")));
    }

    #[test]
    fn anything_else_is_refused() {
        let empty = TokenHash::of("").to_string();
        for text in [new_token(), ABC[1..].into(), "é".repeat(32), empty] {
            assert!(TokenHash::try_from(text).is_err());
        }
    }
}
