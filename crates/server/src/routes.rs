//! What one listener serves.

use axum::{Router, body::Body, extract::Request, response::Response};
use tonic::codegen::Service;

use crate::grpc::Governor;

const GOVERNOR_PREFIX: &str = "/forepace.v1.Governor/";

pub struct Routes {
    /// Reached without the router, which would cost more than the decision does.
    governor: Option<Governor>,
    rest: Router,
}

impl Routes {
    pub fn new(governor: Option<Governor>, rest: Router) -> Self {
        // Otherwise axum builds each handler's service anew on every request.
        let rest = rest.with_state(());
        Self { governor, rest }
    }

    /// Both services are always ready, and neither can fail.
    pub async fn answer(&self, request: Request) -> Response {
        let is_governed = request.uri().path().starts_with(GOVERNOR_PREFIX);
        match self.governor.as_ref().filter(|_| is_governed) {
            Some(governor) => {
                let Ok(response) = governor.clone().call(request).await;
                response.map(Body::new)
            }
            None => {
                // Boxed, so that the other arm's task does not have to be as large as this one's.
                let Ok(response) = Box::pin(self.rest.clone().call(request)).await;
                response
            }
        }
    }
}
