//! Shorthand for the gRPC and HTTP APIs.

use forepace_proto::{
    AskRequest, AskResponse, ListPoolsRequest, Pool, Urgency, governor_client::GovernorClient,
};
use serde_json::Value;
use tonic::transport::{Channel, Endpoint};

use super::{Daemon, PATIENCE};

pub fn intent(pool: &str, cost: f64, urgency: Urgency) -> AskRequest {
    AskRequest {
        costs: [(pool.to_owned(), cost)].into(),
        urgency: urgency.into(),
        ..AskRequest::default()
    }
}

pub fn http_client() -> reqwest::Client {
    // Another test may have installed it already.
    #[allow(deprecated, reason = "ring is the provider that the workspace builds")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let builder = reqwest::Client::builder().no_proxy().tls_certs_only([]);
    builder.timeout(PATIENCE).build().unwrap()
}

impl Daemon {
    pub async fn channel(&self) -> Channel {
        let endpoint = Endpoint::from_shared(self.endpoint()).unwrap();
        endpoint.timeout(PATIENCE).connect().await.unwrap()
    }

    /// The generated client, on a new connection.
    pub async fn grpc(&self) -> GovernorClient<Channel> {
        GovernorClient::new(self.channel().await)
    }

    pub async fn ask(&self, request: AskRequest) -> AskResponse {
        self.grpc().await.ask(request).await.unwrap().into_inner()
    }

    pub async fn pool(&self, id: &str) -> Pool {
        let list = self
            .grpc()
            .await
            .list_pools(ListPoolsRequest::default())
            .await;
        let pools = list.unwrap().into_inner().pools;
        pools
            .into_iter()
            .find(|pool| pool.id == id)
            .unwrap_or_else(|| panic!("no pool {id}"))
    }

    pub async fn get(&self, path: &str) -> reqwest::Response {
        http_client().get(self.url(path)).send().await.unwrap()
    }

    pub async fn post(&self, path: &str, body: &Value) -> reqwest::Response {
        http_client()
            .post(self.url(path))
            .json(body)
            .send()
            .await
            .unwrap()
    }
}
