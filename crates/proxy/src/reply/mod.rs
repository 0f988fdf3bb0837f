//! Watches a reply on its way to the client, and settles the call's lease with what it says.

mod error;
mod meter;
mod usage;

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use forepace_client::{Error, Lease, Outcome};
use forepace_proto::{CallDescription, CallUsage};
use http::Response;
use http_body_util::BodyExt;
use hyper::body::{Bytes, Frame, Incoming, SizeHint};
use tokio::{sync::oneshot, task::JoinHandle};

use self::{meter::Meter, usage::Reading};
use crate::{Body, Proxy, buffer::Memory, notices::Topic};

/// Settles one lease. A separate task does the work, so the client never waits for a report,
/// and the lease is settled wherever the call is dropped.
pub struct Settlement {
    head: Option<oneshot::Sender<Head>>,
    task: JoinHandle<bool>,
    memory: Memory,
    tells_usage: bool,
    streams: bool,
}

enum Head {
    NotSent,
    Arrived {
        status: u16,
        /// The status and the headers.
        outcome: Box<Outcome>,
        streams: bool,
        meter: oneshot::Receiver<Meter>,
    },
}

impl Settlement {
    pub fn open(proxy: &Arc<Proxy>, lease: Lease, call: &CallDescription) -> Self {
        let (sender, head) = oneshot::channel();
        let tells_usage = tells_usage(call);
        let task = settle(proxy.clone(), lease, tells_usage, call.prompt_tokens, head);
        Self {
            head: Some(sender),
            task: proxy.reports.spawn(task),
            memory: proxy.reply_memory.clone(),
            tells_usage,
            streams: call.stream,
        }
    }

    /// The upstream never saw the call.
    pub fn refund(&mut self) {
        self.tell(Head::NotSent);
    }

    /// The same reply, with a body that settles the lease when it ends or is dropped.
    pub fn watch(&mut self, response: Response<Incoming>) -> Response<Body> {
        let meter = Meter::new(&response, self.tells_usage, self.streams, &self.memory);
        let (done, receiver) = oneshot::channel();
        let status = response.status().as_u16();
        self.tell(Head::Arrived {
            status,
            outcome: Box::new(Outcome::new().status(status).headers(response.headers())),
            streams: status < 400 && (self.streams || meter.is_event_stream()),
            meter: receiver,
        });
        let meter = Some((meter, done));
        response.map(|body| Metered { body, meter }.boxed_unsync())
    }

    /// Waits for the report, which follows the body, and says whether the reply was a refusal that
    /// no wait will lift.
    pub async fn reported(self) -> bool {
        self.task.await.unwrap_or(true)
    }

    fn tell(&mut self, head: Head) {
        // This fails only while the runtime is shutting down.
        let _ = self.head.take().map(|sender| sender.send(head));
    }
}

/// Other calls can return a usage too, such as fetching a stored response, but did not spend it.
fn tells_usage(call: &CallDescription) -> bool {
    let in_route = ["/models/", "/deployments/", "/graphql"];
    call.method == "POST"
        && (!call.model.is_empty() || in_route.iter().any(|part| call.route.contains(part)))
}

async fn settle(
    proxy: Arc<Proxy>,
    lease: Lease,
    tells_usage: bool,
    prompt_tokens: f64,
    head: oneshot::Receiver<Head>,
) -> bool {
    let warn = async |result: Result<(), Error>| {
        if let Err(error) = result {
            let message = format!("a call's usage was not recorded: {error}");
            proxy.notices.say(Topic::Unreported, message).await;
        }
    };
    let (mut outcome, status, reading) = match head.await {
        Ok(Head::NotSent) => {
            warn(lease.cancel().await).await;
            return false;
        }
        Ok(Head::Arrived {
            status,
            mut outcome,
            streams,
            meter,
        }) => {
            if streams {
                let early = std::mem::replace(&mut *outcome, Outcome::new().status(status));
                warn(Box::pin(lease.report_headers(early)).await).await;
            }
            let reading = match meter.await {
                Ok(meter) => meter.finish().await,
                Err(_) => Reading::default(),
            };
            (*outcome, status, reading)
        }
        // The call was cut before its reply began, and the provider may still charge for it.
        Err(_) => (Outcome::new(), 0, Reading::default()),
    };
    if tells_usage && status < 300 {
        let usage = reading.usage();
        // The daemon has its own estimate of a prompt that the reply did not count.
        let is_untold = status != 0 && usage.input_tokens.is_none();
        let tokens = tokens(&usage) + if is_untold { prompt_tokens } else { 0.0 };
        proxy.tally.add(|totals| totals.tokens += tokens);
        outcome = outcome.usage(usage);
    }
    if let Some(error) = &reading.error {
        outcome = error.add_to(outcome, status);
    }
    warn(lease.report(outcome).await).await;
    reading.error.is_some_and(|error| error.is_lasting())
}

fn tokens(usage: &CallUsage) -> f64 {
    let parts = [
        usage.input_tokens,
        usage.cached_input_tokens,
        usage.cache_write_tokens,
        usage.output_tokens,
    ];
    parts.into_iter().flatten().sum()
}

/// Passes each frame on as it arrives, after showing it to the meter.
struct Metered {
    body: Incoming,
    meter: Option<(Meter, oneshot::Sender<Meter>)>,
}

impl hyper::body::Body for Metered {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, hyper::Error>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(context)).transpose()?;
        if let Some(chunk) = frame.as_ref().and_then(Frame::data_ref)
            && let Some((meter, _)) = &mut self.meter
        {
            meter.feed(chunk);
        }
        Poll::Ready(frame.map(Ok))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for Metered {
    fn drop(&mut self) {
        if let Some((meter, done)) = self.meter.take() {
            let _ = done.send(meter);
        }
    }
}
