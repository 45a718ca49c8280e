//! `regent trace`.

use std::{path::PathBuf, time::Duration};

use reqwest::Method;
use serde_json::Value;

use super::{
    export::download,
    ladder::Ladder,
    output::{Output, field, items, line},
    remote::{Address, Remote, segment},
};
use crate::Error;

const POLL: Duration = Duration::from_millis(250);
/// Tracing is renewed for this many seconds at a time, so it ends by itself if we are killed.
const LEASE: u64 = 60;
/// As wide as a time.
const MARGIN: &str = "            ";

#[derive(clap::Args)]
pub struct Arguments {
    /// Any name of a user, also one that nobody has
    identity: String,
    /// Print what is recorded and exit, and leave tracing as it is
    #[arg(long)]
    once: bool,
    /// Print each whole message below its arrow
    #[arg(long)]
    messages: bool,
    /// At the end, save the trace for Wireshark
    #[arg(long, value_name = "FILE", visible_alias = "pcap")]
    pcapng: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    node: Address,
}

struct Follower {
    node: Remote,
    path: String,
    ladder: Ladder,
    after: String,
    messages: bool,
    output: Output,
}

pub async fn run(
    Arguments { identity, once, messages, pcapng, output, node }: Arguments,
) -> Result<(), Error> {
    let (node, path, interrupted) =
        (node.connect()?, format!("/v1/traces/{}", segment(&identity)), super::interrupted()?);
    let ladder = Ladder { parties: Vec::new(), spacing: 17 };
    let mut follower = Follower { node, path, ladder, after: "0".into(), messages, output };
    let left = follower.catch_up().await?;
    if !once {
        let may_write = field(&follower.node.json(follower.node.get("/v1/node")).await?, "access")
            != "read_only";
        if may_write {
            follower.renew(left).await?;
        }
        match may_write || left.is_some() {
            true => eprintln!("Tracing {identity}. Ctrl-C ends it."),
            false => {
                eprintln!("The token is read-only and tracing is off, so only refusals are shown.")
            }
        }
        tokio::select! {
            failure = follower.follow(may_write) => failure?,
            () = interrupted => {}
        }
        if may_write && left.is_none() {
            follower.node.send(follower.node.request(Method::DELETE, &follower.path)).await?;
        }
        follower.catch_up().await?;
    } else if follower.after == "0" {
        eprintln!("Nothing is recorded for {identity}. Without --once, tracing is turned on.");
    }
    let Follower { node, path, .. } = follower;
    match pcapng {
        Some(file) => download(&node, node.get(&format!("{path}/pcapng")), &file).await.map(drop),
        None => Ok(()),
    }
}

impl Follower {
    async fn follow(&mut self, may_write: bool) -> Result<(), Error> {
        loop {
            tokio::time::sleep(POLL).await;
            let left = self.catch_up().await?;
            if may_write {
                self.renew(left).await?;
            }
        }
    }

    async fn renew(&self, left: Option<u64>) -> Result<(), Error> {
        if left.is_none_or(|left| left < LEASE / 2) {
            self.node
                .send(self.node.request(Method::PUT, &self.path).query(&[("seconds", LEASE)]))
                .await?;
        }
        Ok(())
    }

    /// Prints what is new, and returns for how long tracing is on.
    async fn catch_up(&mut self) -> Result<Option<u64>, Error> {
        let trace: Value =
            self.node.json(self.node.get(&self.path).query(&[("after", &self.after)])).await?;
        let (entries, known) = (items(&trace, "entries"), self.ladder.parties.len());
        self.after = field(&trace, "next");
        for party in entries
            .iter()
            .flat_map(|entry| ["from", "to"].map(|key| entry.get(key)?.as_str()))
            .flatten()
        {
            if !self.ladder.parties.iter().any(|known| known == party) {
                self.ladder.spacing = self.ladder.spacing.max(party.chars().count() + 2);
                self.ladder.parties.push(party.into());
            }
        }
        if known < self.ladder.parties.len() && !self.output.json {
            self.ladder.heading(MARGIN);
        }
        entries.iter().for_each(|entry| {
            if self.output.json { line(entry.to_string()) } else { self.show(entry) }
        });
        Ok(trace.get("tracing").and_then(Value::as_u64))
    }

    fn show(&self, entry: &Value) {
        let text = |key| entry.get(key).and_then(Value::as_str);
        let position =
            |key| self.ladder.parties.iter().position(|party| Some(party.as_str()) == text(key));
        let ends = position("from").zip(position("to"));
        let mark = if ends.is_some() {
            ""
        } else if entry.get("failure") == Some(&Value::Bool(true)) {
            "! "
        } else {
            "* "
        };
        let reason = text("reason").map(|reason| format!(": {reason}")).unwrap_or_default();
        let time = text("at").and_then(|at| at.get(11..23)).unwrap_or(MARGIN);
        self.ladder.rung(time, ends, &format!("{mark}{}{reason}", field(entry, "summary")));
        for row in text("message").filter(|_| self.messages).into_iter().flat_map(str::lines) {
            self.ladder.rung(MARGIN, None, &format!("    {row}"));
        }
    }
}
