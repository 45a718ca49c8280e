//! The settings that a fan-out depends on.

use std::time::Duration;

use crate::model::profile::DefaultHandling;

pub struct Policy {
    pub domain: String,
    pub min_expires: u32,
    pub whole_request_uri: bool,
    pub continued_timeout: Duration,
    pub terminated_timeout: Duration,
}

impl Policy {
    /// How long a server may be silent before that counts as its failure.
    pub fn timeout(&self, handling: DefaultHandling) -> Duration {
        match handling {
            DefaultHandling::SessionContinued => self.continued_timeout,
            DefaultHandling::SessionTerminated => self.terminated_timeout,
        }
    }

    /// A leg may first have to wait out the silence of an earlier request to its server.
    pub fn attempt_limit(&self) -> Duration {
        self.continued_timeout.max(self.terminated_timeout) * 3 + Duration::from_secs(5)
    }
}
