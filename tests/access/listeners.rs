//! Unix sockets, TLS, and addresses beyond loopback.

use std::{fs, os::unix::fs::PermissionsExt};

use rcgen::{CertifiedKey, KeyPair};

use super::{POOLS, config, token};
use crate::support::{Daemon, PATIENCE, Run, Signal, eventually, http_client};

const TLS: &str = "[access.tls]\ncert_file = 'cert.pem'\nkey_file = 'key.pem'\n";

fn certificate() -> CertifiedKey<KeyPair> {
    rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap()
}

fn mode(path: std::path::PathBuf) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}

#[tokio::test]
async fn unix_sockets_serve_both_sides_and_survive_a_kill() {
    let mut daemon = Daemon::setup(POOLS)
        .listen("unix:grpc.sock", "unix:http.sock")
        .start();
    daemon.cli("ask acme/requests").success();
    assert_eq!(mode(daemon.path("grpc.sock")), 0o660);
    assert_eq!(mode(daemon.path("data")), 0o700);

    let rival = Daemon::setup(POOLS).listen(&daemon.endpoint(), "127.0.0.1:0");
    assert!(rival.command().run().failure(1).contains("in use"));

    daemon.restart();
    drop(http_client());
    let client = reqwest::Client::builder()
        .tls_certs_only([])
        .unix_socket(daemon.path("http.sock"));
    let pools = client
        .build()
        .unwrap()
        .get("http://any-name/v1/pools")
        .send()
        .await;
    let pools: serde_json::Value = pools.unwrap().json().await.unwrap();
    assert_eq!(pools["pools"][0]["remaining"], 999.0);

    daemon.stop().success();
    assert!(!daemon.path("grpc.sock").exists());
}

#[test]
fn a_file_in_the_sockets_place_is_left_alone() {
    let setup = Daemon::setup(POOLS)
        .file("notes", "mine")
        .listen("unix:notes", "127.0.0.1:0");
    assert!(setup.command().run().failure(1).contains("unix:notes"));
    assert_eq!(fs::read_to_string(setup.path("notes")).unwrap(), "mine");
}

async fn trusts(daemon: &Daemon, certificate: &CertifiedKey<KeyPair>) -> bool {
    drop(http_client());
    let root = reqwest::Certificate::from_der(certificate.cert.der()).unwrap();
    let client = reqwest::Client::builder()
        .no_proxy()
        .timeout(PATIENCE)
        .tls_certs_only([root]);
    let url = format!("https://{}/v1/pools", daemon.http_address);
    let response = client.build().unwrap().get(url).send().await;
    response.is_ok_and(|response| response.status() == 200)
}

#[tokio::test]
async fn tls_covers_both_sides_and_its_certificate_reloads() {
    let (first, second) = (certificate(), certificate());
    let saved_on_windows = format!("\u{feff}{}", first.cert.pem().replace('\n', "\r\n"));
    let daemon = Daemon::setup(&format!("{TLS}{POOLS}"))
        .file("cert.pem", saved_on_windows)
        .file("ca.pem", first.cert.pem())
        .file("key.pem", first.signing_key.serialize_pem())
        .start();
    // A caller that never begins its handshake holds up nobody.
    let _silent = std::net::TcpStream::connect(&daemon.http_address).unwrap();
    assert!(trusts(&daemon, &first).await);
    assert!(
        http_client()
            .get(daemon.url("/v1/pools"))
            .send()
            .await
            .is_err()
    );
    let mut ask = daemon.command();
    ask.env(
        "FOREPACE_ENDPOINT",
        format!("https://{}", daemon.grpc_address),
    );
    ask.env("FOREPACE_CA_FILE", "ca.pem")
        .args(["ask", "acme/requests"])
        .run()
        .success();

    fs::write(daemon.path("cert.pem"), second.cert.pem()).unwrap();
    daemon.process.signal(Signal::HUP);
    daemon.process.wait_for("cannot be used together");
    assert!(trusts(&daemon, &first).await);

    fs::write(daemon.path("key.pem"), second.signing_key.serialize_pem()).unwrap();
    daemon.process.signal(Signal::HUP);
    eventually("the new certificate", async || {
        trusts(&daemon, &second).await.then_some(())
    })
    .await;
}

#[test]
fn listening_beyond_loopback_needs_tokens() {
    for (grpc, http) in [("0.0.0.0:0", "127.0.0.1:0"), ("127.0.0.1:0", "[::]:0")] {
        let error = Daemon::setup(POOLS)
            .listen(grpc, http)
            .command()
            .run()
            .failure(1);
        assert!(error.contains("beyond loopback"), "{error}");
    }
}

#[tokio::test]
async fn a_reload_cannot_take_the_last_token_from_an_exposed_daemon() {
    let setup = Daemon::setup(&config(&[&token("ci")]));
    let mut daemon = setup.listen("127.0.0.1:0", "0.0.0.0:0").start();
    daemon.http_address = daemon.http_address.replace("0.0.0.0", "127.0.0.1");
    daemon.write_config(POOLS);
    daemon.process.wait_for("beyond loopback");
    assert_eq!(daemon.get("/v1/pools").await.status(), 401);
}
