use axum::{
    Json,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use forepace_proto::ExchangeError;
use tonic::{Code, Status};

/// A failure as HTTP tells it: a status, and the gRPC code and message as JSON.
pub struct Error {
    status: StatusCode,
    pub(super) body: ExchangeError,
}

impl Error {
    pub(super) fn new(status: StatusCode, cause: &Status) -> Self {
        let body = ExchangeError {
            code: cause.code().into(),
            message: cause.message().to_owned(),
        };
        Self { status, body }
    }
}

impl From<Status> for Error {
    fn from(cause: Status) -> Self {
        let status = match cause.code() {
            Code::InvalidArgument | Code::OutOfRange => StatusCode::BAD_REQUEST,
            Code::Unauthenticated => StatusCode::UNAUTHORIZED,
            Code::PermissionDenied => StatusCode::FORBIDDEN,
            Code::NotFound => StatusCode::NOT_FOUND,
            Code::DeadlineExceeded => StatusCode::REQUEST_TIMEOUT,
            Code::ResourceExhausted => StatusCode::TOO_MANY_REQUESTS,
            Code::Unavailable => StatusCode::SERVICE_UNAVAILABLE,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self::new(status, &cause)
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        (self.status, Json(self.body)).into_response()
    }
}
