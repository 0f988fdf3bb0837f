use std::time::Duration;

use forepace_proto::{AskRequest, CallDescription, Urgency};

/// A call that you mean to make: a shorter way to write an [`AskRequest`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Intent(AskRequest);

impl Intent {
    /// A call that is expected to cost `amount` of `pool`.
    pub fn new(pool: impl Into<String>, amount: f64) -> Self {
        Self(AskRequest::default()).cost(pool, amount)
    }

    /// An HTTP call whose pools and costs the daemon works out from its description.
    pub fn call(call: CallDescription) -> Self {
        Self(AskRequest {
            call: Some(call.into()),
            ..AskRequest::default()
        })
    }

    /// Its cost in another pool. All are charged, or none.
    pub fn cost(mut self, pool: impl Into<String>, amount: f64) -> Self {
        self.0.costs.insert(pool.into(), amount);
        self
    }

    /// Who asks, in place of the client's identity.
    pub fn identity(mut self, identity: impl Into<String>) -> Self {
        self.0.identity = identity.into();
        self
    }

    /// What the work is for, as a path such as `org:acme/repo:web`, in place of the client's scope.
    pub fn scope(mut self, scope: impl Into<String>) -> Self {
        self.0.scope = scope.into();
        self
    }

    /// How much the call matters, in place of the client's urgency.
    pub fn urgency(mut self, urgency: Urgency) -> Self {
        self.0.set_urgency(urgency);
        self
    }

    /// A label for rules to read.
    pub fn label(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.0.labels.insert(name.into(), value.into());
        self
    }

    /// The longest to wait for approval.
    pub fn max_wait(mut self, duration: Duration) -> Self {
        self.0.max_wait = Some(duration.into());
        self
    }

    /// How long the lease outlives a caller that has died, in place of the daemon's `lease_ttl`.
    pub fn lease_ttl(mut self, duration: Duration) -> Self {
        self.0.lease_ttl = Some(duration.into());
        self
    }
}

impl From<Intent> for AskRequest {
    fn from(intent: Intent) -> Self {
        intent.0
    }
}
