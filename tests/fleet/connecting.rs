//! Passwords, TLS, Redis Cluster and the key prefix.

use forepace_proto::{Urgency::Critical, Verdict};

use super::{Redis, awaiting_slice, joined, redis::hold_port, status, with_fleet};
use crate::support::{Daemon, POOL, Run, eventually, intent, one_pool, wait_until};

const PASSWORD: &str = "correct-horse";

fn config(url: &str, keys: &str) -> String {
    with_fleet(&one_pool(10, "1h"), url) + keys
}

async fn takes_the_whole_limit(daemon: &Daemon) {
    joined(daemon, 1).await;
    let answer = daemon
        .ask(awaiting_slice(intent(POOL, 10.0, Critical)))
        .await;
    assert_eq!(answer.verdict(), Verdict::Approve, "{}", answer.reason);
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn tls_and_a_password_work_and_a_wrong_password_is_explained_but_not_shown() {
    let keys = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let directory = tempfile::tempdir().unwrap();
    let [cert, key] = ["cert.pem", "key.pem"].map(|name| directory.path().join(name));
    std::fs::write(&cert, keys.cert.pem()).unwrap();
    std::fs::write(&key, keys.signing_key.serialize_pem()).unwrap();
    let redis = Redis::start_with(|port| {
        let files = format!(
            "--tls-cert-file {} --tls-key-file {}",
            cert.display(),
            key.display()
        );
        format!("--port 0 --tls-port {port} {files} --tls-auth-clients no --requirepass {PASSWORD}")
    });
    let url = format!("rediss://127.0.0.1:{}", redis.port);
    let config = config(&url, "ca_file = 'ca.pem'\npassword_env = 'SECRET'");
    let start = |password| {
        Daemon::setup(&config)
            .file("ca.pem", keys.cert.pem())
            .env("SECRET", password)
            .start()
    };
    takes_the_whole_limit(&start(PASSWORD)).await;

    let locked_out = start("wrong-horse");
    // The first notice may be of a timeout.
    let told = async || {
        let notice = status(&locked_out).await.notice;
        assert!(!notice.contains("horse"), "{notice}");
        notice.contains("invalid username-password").then_some(())
    };
    eventually("the refusal", told).await;
    assert!(!locked_out.process.output().contains("horse"));
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_redis_cluster_works() {
    let node = || {
        let held = hold_port();
        let bus = held.number;
        (
            Redis::start_with(|port| {
                format!("--port {port} --cluster-enabled yes --cluster-port {bus}")
            }),
            held,
        )
    };
    let ((first, _first_bus), (second, second_bus)) = (node(), node());
    let bus = second_bus.number;
    first.cli("cluster addslotsrange 0 8191");
    second.cli("cluster addslotsrange 8192 16383");
    first.cli(&format!("cluster meet 127.0.0.1 {} {bus}", second.port));
    for node in [&first, &second] {
        wait_until("the cluster", || {
            node.cli("cluster info").contains("state:ok").then_some(())
        });
    }
    takes_the_whole_limit(&Daemon::start(&config(&first.url(), "cluster = true"))).await;
    for node in [&first, &second] {
        assert_ne!(node.cli("dbsize").trim(), "0");
    }
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn a_cluster_is_found_again_when_the_node_in_the_url_has_died() {
    let buses = [hold_port(), hold_port()];
    let [mut first, second] = buses.each_ref().map(|bus| {
        let cluster = format!("--cluster-enabled yes --cluster-port {}", bus.number);
        Redis::start_with(|port| format!("--port {port} {cluster} --repl-diskless-sync-delay 0"))
    });
    let until = |node: &Redis, command, text: &str| {
        wait_until(command, || node.cli(command).contains(text).then_some(()));
    };
    first.cli("cluster addslotsrange 0 16383");
    first.cli(&format!(
        "cluster meet 127.0.0.1 {} {}",
        second.port, buses[1].number
    ));
    let replicate = format!("cluster replicate {}", first.cli("cluster myid").trim());
    until(&second, &replicate, "OK");
    until(&second, "info replication", "master_link_status:up");
    until(&first, "cluster info", "state:ok");
    // A replica is listed once it has taken a write.
    first.cli("set any thing");
    until(&first, "cluster slots", &second.port.to_string());

    let ask = |cost| awaiting_slice(intent(POOL, cost, Critical));
    let daemon = Daemon::start(&config(&first.url(), "cluster = true"));
    assert_eq!(daemon.ask(ask(1.0)).await.verdict(), Verdict::Approve);
    first.kill();
    daemon.process.wait_for("cannot be reached");
    second.cli("cluster failover takeover");
    daemon.process.wait_for("can be reached again");
    assert_eq!(daemon.ask(ask(5.0)).await.verdict(), Verdict::Approve);

    let keys = format!("cluster = true\nother_urls = ['{}']", second.url());
    joined(&Daemon::start(&config(&first.url(), &keys)), 2).await;
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn fleets_with_different_prefixes_share_nothing() {
    let redis = Redis::start();
    for prefix in ["red", "blue"] {
        takes_the_whole_limit(&Daemon::start(&config(
            &redis.url(),
            &format!("prefix = '{prefix}'"),
        )))
        .await;
    }
    assert!(
        redis
            .cli("keys *")
            .contains("{blue:v1:acme}:account:acme/requests")
    );
}

#[test]
fn a_bad_fleet_section_names_its_key_and_no_secret() {
    for (url, keys, expected) in [
        ("http://:horse@host", "", "fleet.url"),
        (
            "redis://127.0.0.1:1",
            "cluster = true\nother_urls = ['horse']",
            "fleet.other_urls",
        ),
        ("redis://127.0.0.1:1", "prefix = 'a{b}'", "fleet.prefix"),
        (
            "redis://127.0.0.1:1",
            "fallback_share = 2",
            "fleet.fallback_share",
        ),
        (
            "redis://127.0.0.1:1",
            "password_env = 'horse'",
            "fleet.password_env",
        ),
    ] {
        let setup = Daemon::setup(&config(url, keys));
        let refused = setup.command().run();
        assert!(
            refused.code != 0 && refused.stderr.contains(expected),
            "{refused:?}"
        );
        assert!(!refused.stderr.contains("horse"), "{refused:?}");
    }
}
