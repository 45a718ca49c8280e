//! Calls through a lab's broker, and their records.

use super::{
    ALICE, Lab,
    call::{Dialog, sdp},
    sip::{Agent, Sip},
};

/// The broker between the S-CSCF's side of the caller and its side of the callee, who is Alice.
pub struct Brokered {
    pub lab: Lab,
    pub callee: Agent,
}

impl Brokered {
    pub async fn new(criteria: &str) -> Self {
        Self::with_flags(criteria, &[]).await
    }

    pub async fn with_flags(criteria: &str, flags: &[&str]) -> Self {
        let lab = Lab::with_flags(flags).await;
        lab.set_scim_criteria(criteria).await;
        Self { callee: Agent::new(lab.broker()), lab }
    }

    pub async fn begin(&self, method: &str, role: &str, headers: &str) -> Sip {
        let route =
            format!("Route: <sip:{}{role};lr>, <{};lr>\n", self.lab.broker(), self.callee.uri());
        self.lab.scscf.begin(method, ALICE, &(route + headers), &sdp("caller", 1000)).await
    }

    pub async fn invite(&self, headers: &str) -> Sip {
        self.begin("INVITE", ";role=term", headers).await
    }

    /// With no server in the path. Returns the dialogs of the caller and of the callee.
    pub async fn connect(&self, answer: &str) -> [Dialog<'_>; 2] {
        self.invite("").await;
        let invite = self.callee.expect("INVITE").await;
        let response = self.callee.respond_with(&invite, 200, answer, &sdp("callee", 2000)).await;
        let caller = Dialog::of_caller(&self.lab.scscf, &self.lab.scscf.expect("200").await);
        caller.send("ACK", "").await;
        self.callee.expect("ACK").await;
        [caller, Dialog::of_callee(&self.callee, &invite, &response)]
    }
}

impl Lab {
    /// The newest record, once its call has ended.
    pub async fn call_record(&self) -> serde_json::Value {
        super::within(async {
            loop {
                self.tick(0.2).await;
                let record = self.get("/v1/call-records").await.json["items"][0].clone();
                if record["state"] == "ended" {
                    return record;
                }
            }
        })
        .await
    }
}
