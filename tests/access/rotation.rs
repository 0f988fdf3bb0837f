//! Tokens that change while the daemon runs.

use forepace_proto::{ExchangeRequest, Urgency, WatchEventsRequest, exchange_request::Call};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::Code;

use super::{ask, config, post, signed, token};
use crate::support::{Daemon, eventually, http_client, intent};

#[tokio::test]
async fn a_reload_ends_the_streams_of_removed_tokens_alone() {
    let [old, new, kept] =
        ["old", "new", "kept"].map(|name| token(&format!("{name} --role operator")));
    let daemon = Daemon::start(&config(&[&old, &kept]));
    let mut grpc = daemon.grpc().await;
    let decisions = WatchEventsRequest {
        types: vec!["intent_decided".into()],
        ..WatchEventsRequest::default()
    };
    let old_watch = grpc
        .watch_events(signed(decisions.clone(), &old.secret))
        .await;
    let kept_watch = grpc.watch_events(signed(decisions, &kept.secret)).await;
    let (calls, outgoing) = tokio::sync::mpsc::unbounded_channel();
    let exchange = grpc
        .exchange(signed(UnboundedReceiverStream::new(outgoing), &old.secret))
        .await;
    let sse = http_client()
        .get(daemon.url("/v1/events"))
        .bearer_auth(&old.secret);
    let sse = sse.send().await.unwrap();

    daemon.write_config(&config(&[&new, &kept]));
    let ended = old_watch.unwrap().into_inner().message().await.unwrap_err();
    assert_eq!(ended.code(), Code::Unauthenticated);
    let ended = exchange.unwrap().into_inner().message().await.unwrap_err();
    assert_eq!(ended.code(), Code::Unauthenticated);
    let call = Some(Call::Ask(intent("acme/requests", 500.0, Urgency::Normal)));
    let _ = calls.send(ExchangeRequest { id: 1, call });
    assert!(!sse.text().await.unwrap().contains("intent_decided"));

    assert_eq!(post(&daemon, &old, "/v1/ask", ask()).await.0, 401);
    let (_, answer) = post(&daemon, &new, "/v1/ask", ask()).await;
    assert_eq!(answer["outlooks"][0]["remaining"], 999.0);
    assert!(
        kept_watch
            .unwrap()
            .into_inner()
            .message()
            .await
            .unwrap()
            .is_some()
    );
}

#[tokio::test]
async fn the_first_token_shuts_out_those_who_had_none() {
    let daemon = Daemon::start(&config(&[]));
    let sse = daemon.get("/v1/events").await;
    daemon.write_config(&config(&[&token("ci")]));
    sse.text().await.unwrap();
    assert_eq!(daemon.get("/v1/pools").await.status(), 401);
}

#[tokio::test]
async fn a_config_that_fails_changes_no_token() {
    let (old, new) = (token("old"), token("new"));
    let daemon = Daemon::start(&config(&[&old]));
    daemon.write_config(&(config(&[&new]) + "[[rules]]\nname = 'x'\nwhen = '('\naction = 'deny'"));
    daemon.process.wait_for("stays in force");
    assert_eq!(post(&daemon, &old, "/v1/ask", ask()).await.0, 200);
    assert_eq!(post(&daemon, &new, "/v1/ask", ask()).await.0, 401);

    daemon.write_config(&config(&[&new]));
    let accepted = async || (post(&daemon, &new, "/v1/ask", ask()).await.0 == 200).then_some(());
    eventually("the new token", accepted).await;
}
