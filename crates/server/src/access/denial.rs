//! Why a request was not let in.

use tonic::Status;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Denial {
    NoToken,
    UnknownToken,
    Role,
    Host,
    Origin,
}

impl Denial {
    /// For metrics, in the order of the variants.
    pub const WORDS: [&str; 5] = ["no_token", "unknown_token", "role", "host", "origin"];

    pub fn status(self) -> Status {
        match self {
            Self::NoToken => Status::unauthenticated(
                "this daemon needs a token: set FOREPACE_TOKEN, or send `authorization: Bearer`",
            ),
            Self::UnknownToken => Status::unauthenticated("the token is not valid"),
            Self::Role => Status::permission_denied(
                "the token's role does not allow this: agents ask, readers read, operators do both and step in",
            ),
            Self::Host => Status::permission_denied(
                "the request's Host is not one of this daemon's; if it should be, add it to access.hosts",
            ),
            Self::Origin => Status::permission_denied("the request's Origin is another site"),
        }
    }
}
