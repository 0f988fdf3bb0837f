//! The `Exchange` stream, health, reflection, overload, and callers that go away.

use forepace_proto::{
    AskRequest, CancelRequest, ExchangeRequest, RenewRequest, ReportRequest, Urgency, Verdict,
    WatchEventsRequest, exchange_request::Call, exchange_response::Answer,
};
use futures_util::{StreamExt, future::join_all, stream};
use tokio::sync::mpsc;
use tonic::Code;
use tonic_health::pb::{HealthCheckRequest, health_check_response, health_client::HealthClient};

use crate::support::{Daemon, intent, patient};

const CONFIG: &str = r#"
[pools."acme/requests"]
limit = 3000
window = "1h"

[pools."acme/slots"]
limit = 1
kind = "concurrency"
"#;

fn one_of(pool: &str) -> AskRequest {
    intent(pool, 1.0, Urgency::Critical)
}

#[tokio::test]
async fn a_flood_on_one_stream_is_held_back_not_refused() {
    let daemon = Daemon::start(&format!("server.max_pending = 100\n{CONFIG}"));
    let answers = daemon.ask_all(vec![one_of("acme/requests"); 4000]).await;
    let verdicts: Vec<_> = answers.iter().map(|answer| answer.verdict()).collect();
    assert_eq!(verdicts[..3000], [Verdict::Approve; 3000]);
    assert_eq!(verdicts[3000..], [Verdict::Throttle; 1000]);
}

#[tokio::test]
async fn a_stream_answers_out_of_order_and_outlives_bad_calls() {
    let daemon = Daemon::start(CONFIG);
    let (sender, mut receiver) = mpsc::unbounded_channel();
    let requests = stream::poll_fn(move |context| receiver.poll_recv(context));
    let response = daemon.grpc().await.exchange(requests).await;
    let mut responses = response.unwrap().into_inner();
    let send = |id, call| sender.send(ExchangeRequest { id, call }).unwrap();
    let mut receive = async || {
        let response = responses.message().await.unwrap().unwrap();
        (response.id, response.answer.unwrap())
    };

    send(1, Some(Call::Ask(one_of("acme/slots"))));
    let (1, Answer::Ask(holder)) = receive().await else {
        panic!("no answer to the first ask");
    };
    send(2, Some(Call::Ask(patient(one_of("acme/slots")))));
    for (id, call, code) in [
        (3, None, Code::InvalidArgument),
        (
            4,
            Some(Call::Ask(one_of("acme/slot"))),
            Code::InvalidArgument,
        ),
    ] {
        send(id, call);
        let (answered, answer) = receive().await;
        assert_eq!(answered, id);
        assert!(matches!(answer, Answer::Error(error) if error.code == code as i32));
    }

    let renew = RenewRequest {
        lease_id: holder.lease_id.clone(),
        lease_ttl: None,
    };
    send(5, Some(Call::Renew(renew)));
    assert!(matches!(receive().await, (5, Answer::Renew(renewed)) if renewed.applied));
    let report = ReportRequest {
        lease_id: holder.lease_id,
        ..ReportRequest::default()
    };
    send(6, Some(Call::Report(report)));
    let mut both = [receive().await, receive().await];
    both.sort_by_key(|(id, _)| *id);
    let [(2, Answer::Ask(waiter)), (6, Answer::Report(_))] = both else {
        panic!("{both:?}");
    };
    let lease_id = waiter.lease_id;
    send(7, Some(Call::Cancel(CancelRequest { lease_id })));
    assert!(matches!(receive().await, (7, Answer::Cancel(cancelled)) if cancelled.applied));
}

#[tokio::test]
async fn callers_that_go_away_leave_the_queue_uncharged() {
    let daemon = Daemon::start(CONFIG);
    let lease_id = daemon.ask(one_of("acme/slots")).await.lease_id;
    let ask = patient(one_of("acme/slots"));
    let json = serde_json::to_value(&ask).unwrap();
    tokio::select! {
        answer = daemon.ask(ask.clone()) => panic!("{answer:?}"),
        answers = daemon.ask_all(vec![ask; 3]) => panic!("{answers:?}"),
        response = daemon.post("/v1/ask", &json) => panic!("{response:?}"),
        () = daemon.waiters_become("acme/slots", 5) => {}
    }
    daemon.waiters_become("acme/slots", 0).await;

    let cancel = CancelRequest { lease_id };
    daemon.grpc().await.cancel(cancel).await.unwrap();
    assert_eq!(daemon.pool("acme/slots").await.remaining, Some(1.0));
}

#[tokio::test]
async fn overload_is_refused_and_costs_nothing() {
    let daemon = Daemon::start(&format!("server.max_pending = 1\n{CONFIG}"));
    let client = daemon.grpc().await;
    let ask = async || client.clone().ask(one_of("acme/requests")).await;
    let (mut approved, mut refusals) = (0, Vec::new());
    for _ in 0..10 {
        for result in join_all((0..300).map(|_| ask())).await {
            match result {
                Ok(_) => approved += 1,
                Err(status) => refusals.push(status),
            }
        }
        if !refusals.is_empty() {
            break;
        }
    }
    assert!(refusals.iter().all(|s| s.code() == Code::ResourceExhausted));
    assert!(refusals[0].message().contains("server.max_pending"));
    let remaining = daemon.pool("acme/requests").await.remaining;
    assert_eq!(remaining, Some(f64::from(3000 - approved)));
}

#[tokio::test]
async fn a_subscriber_that_stops_reading_holds_nobody_up_and_misses_nothing() {
    let daemon = Daemon::start(CONFIG);
    let request = WatchEventsRequest {
        types: vec!["intent_decided".into()],
        ..WatchEventsRequest::default()
    };
    let events = daemon.grpc().await.watch_events(request).await.unwrap();

    // Several times what the connection's buffers and windows hold.
    let mut ask = one_of("acme/requests");
    ask.labels = (0..16).map(|n| (n.to_string(), "x".repeat(250))).collect();
    daemon.ask_all(vec![ask; 2000]).await;

    let sequences = events.into_inner().map(|event| event.unwrap().sequence);
    let sequences: Vec<_> = sequences.take(2000).collect().await;
    assert_eq!(sequences.len(), 2000);
    assert!(sequences.is_sorted_by(|a, b| a < b));
}

#[tokio::test]
async fn health_is_served_for_the_daemon_and_for_the_service() {
    let daemon = Daemon::start(CONFIG);
    let mut client = HealthClient::new(daemon.channel().await);
    for service in ["", "forepace.v1.Governor"] {
        let serving = async || {
            let service = service.to_owned();
            let health = client.check(HealthCheckRequest { service }).await.unwrap();
            (health.get_ref().status() == health_check_response::ServingStatus::Serving)
                .then_some(())
        };
        crate::support::eventually("health", serving).await;
    }
}

macro_rules! reflection_test {
    ($name:ident, $version:ident) => {
        #[tokio::test]
        async fn $name() {
            use tonic_reflection::pb::$version::{
                ServerReflectionRequest, server_reflection_client::ServerReflectionClient,
                server_reflection_request::MessageRequest as Ask,
                server_reflection_response::MessageResponse as Reply,
            };
            let daemon = Daemon::start(CONFIG);
            let questions = [
                Ask::ListServices(String::new()),
                Ask::FileContainingSymbol("forepace.v1.Governor.Ask".into()),
                Ask::FileByFilename("google/protobuf/duration.proto".into()),
            ];
            let requests = questions.map(|question| ServerReflectionRequest {
                host: String::new(),
                message_request: Some(question),
            });
            let mut client = ServerReflectionClient::new(daemon.channel().await);
            let replies = client.server_reflection_info(stream::iter(requests)).await;
            let replies = replies.unwrap().into_inner();
            let replies = replies.map(|reply| reply.unwrap().message_response.unwrap());
            let replies: Vec<_> = replies.collect().await;
            let [
                Reply::ListServicesResponse(list),
                Reply::FileDescriptorResponse(_),
                Reply::FileDescriptorResponse(_),
            ] = &replies[..]
            else {
                panic!("{replies:?}");
            };
            for name in ["forepace.v1.Governor", "grpc.health.v1.Health"] {
                assert!(list.service.iter().any(|service| service.name == name));
            }
        }
    };
}

reflection_test!(reflection_v1_describes_the_api, v1);
reflection_test!(reflection_v1alpha_describes_the_api, v1alpha);
