//! Fetches a URL once the daemon approves, and tells it the provider's rate-limit headers.
//!
//! ```sh
//! cargo run -p forepace-client --example governed_get -- acme/requests http://localhost:8080/
//! ```

use std::{env, error::Error, time::Duration};

use forepace_client::{Client, Intent, Outcome};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let (Some(pool), Some(url)) = (env::args().nth(1), env::args().nth(2)) else {
        return Err("usage: governed_get POOL URL".into());
    };
    // This workspace builds reqwest without a cryptography provider of its own.
    #[allow(deprecated, reason = "ring is the provider that the workspace builds")]
    let _ = rustls::crypto::ring::default_provider().install_default();

    let forepace = Client::from_env()?;
    let lease = forepace
        .acquire(Intent::new(pool, 1.0).max_wait(Duration::from_secs(60)))
        .await?;
    match reqwest::get(url).await {
        Ok(reply) => {
            println!("{}", reply.status());
            let outcome = Outcome::new()
                .status(reply.status().as_u16())
                .headers(reply.headers());
            lease.report(outcome).await?;
            Ok(())
        }
        // The request never left, so it cost nothing.
        Err(error) if error.is_connect() || error.is_builder() => {
            lease.cancel().await?;
            Err(error.into())
        }
        // It may have arrived. Dropping the lease keeps its cost spent.
        Err(error) => Err(error.into()),
    }
}
