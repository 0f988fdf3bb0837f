//! Runs the requests of an HTTP/2 connection on that connection's own task.
//!
//! hyper would spawn a task for each. One that has its answer wakes the connection, which tokio runs
//! next, so every answer would go out in a write of its own. Here all the requests that are ready run
//! first, and one write carries their answers.

use std::{
    future::poll_fn,
    pin::pin,
    sync::{Arc, Mutex, PoisonError},
    task::{Context, Poll},
};

use futures_util::{StreamExt, future::BoxFuture, stream::FuturesUnordered};
use hyper::rt::Executor;

type Stream = BoxFuture<'static, ()>;

/// The executor to give to hyper. Dropping [`Self::drive`]'s future drops the requests.
#[derive(Clone, Default)]
pub struct Streams {
    /// hyper adds to these only while it is polled, so nothing needs waking.
    arrived: Arc<Mutex<Vec<Stream>>>,
}

impl<F: Future<Output = ()> + Send + 'static> Executor<F> for Streams {
    fn execute(&self, stream: F) {
        let mut arrived = self.arrived.lock().unwrap_or_else(PoisonError::into_inner);
        arrived.push(Box::pin(stream));
    }
}

impl Streams {
    /// Runs `connection` to its end, and with it the requests that it brings.
    pub async fn drive(&self, connection: impl Future<Output = ()>) {
        let (mut connection, mut running) = (pin!(connection), FuturesUnordered::new());
        poll_fn(|context| {
            run_ready(&mut running, context);
            let ended = connection.as_mut().poll(context);
            let mut arrived = self.arrived.lock().unwrap_or_else(PoisonError::into_inner);
            running.extend(arrived.drain(..));
            drop(arrived);
            run_ready(&mut running, context);
            ended
        })
        .await;
    }
}

fn run_ready(running: &mut FuturesUnordered<Stream>, context: &mut Context) {
    while let Poll::Ready(Some(())) = running.poll_next_unpin(context) {}
}
