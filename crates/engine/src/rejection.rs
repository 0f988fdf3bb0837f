//! Why a call was not decided.

/// A call that was not decided at all, and changed nothing.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
pub struct Rejection {
    pub kind: RejectionKind,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RejectionKind {
    Invalid,
    NotFound,
    Forbidden,
    Overloaded,
}

impl RejectionKind {
    pub(crate) fn at(self, field: &str, problem: impl std::fmt::Display) -> Rejection {
        Rejection {
            kind: self,
            message: format!("{field}: {problem}"),
        }
    }
}

/// Names the field that a failed check was about.
pub(crate) fn valid<T>(field: &str, checked: Result<T, String>) -> Result<T, Rejection> {
    checked.map_err(|problem| RejectionKind::Invalid.at(field, problem))
}

impl Rejection {
    pub(crate) fn overloaded(what: &str, most: usize) -> Self {
        RejectionKind::Overloaded.at("overloaded", format!("there are {most} {what} already"))
    }
}
