//! `regent bench`: load for any HSS, registrar or broker. Only answers that were checked count.

mod diameter;
mod floor;
mod process;
mod sip;
mod sip_text;
mod tally;

use std::{net::SocketAddr, time::Duration};

use serde_json::json;

use self::tally::Tally;
use super::print;
use crate::Error;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Work {
    /// A Diameter watchdog
    Watchdog,
    /// An Sh pull of repository data
    Pull,
    /// An Sh update of repository data
    Update,
    /// An Sh subscription to it, as `watcher.DOMAIN`
    Watch,
    /// An Sh update, until `watcher.DOMAIN` has its PNR
    Push,
    /// A Cx SAR that registers the user
    Sar,
    /// A Cx MAR for one AKA vector
    Mar,
    /// An S6a AIR for one vector, as `mme.DOMAIN`. A user's IMSI is 00101 and its number in 10 digits
    Air,
    /// An S6a ULR that attaches the user
    Ulr,
    /// A third-party REGISTER, until each server has had one
    Register,
    /// A phone's REGISTER, with the password `secret` if it is challenged
    Bind,
    /// A reg-event SUBSCRIBE, until its NOTIFY shows the user registered
    Subscribe,
    /// A phone's REGISTER, until the watcher has its NOTIFY
    Notify,
    /// A call through the servers, from INVITE to the answer to BYE
    Call,
    /// No load: serve canned Diameter answers at ADDRESS
    Floor,
}

#[derive(clap::Args)]
pub struct Arguments {
    work: Work,
    /// The server's IP address and port: TCP for Diameter, UDP for SIP
    address: SocketAddr,
    /// The users are sip:u0@DOMAIN and so on, taken in a scattered order
    #[arg(long, default_value_t = 100_000, value_parser = clap::value_parser!(u64).range(1..=1 << 30))]
    users: u64,
    /// What stands before a user's number
    #[arg(long, default_value = "u")]
    prefix: String,
    #[arg(long, default_value = "ims.example.org")]
    domain: String,
    /// How many operations to run
    #[arg(long, default_value_t = 100_000, value_parser = clap::value_parser!(u64).range(1..=1 << 30))]
    count: u64,
    /// How many operations earlier runs have done in all, so that sequence numbers go on
    #[arg(long, default_value_t = 0, value_parser = clap::value_parser!(u64).range(..=1 << 40))]
    first: u64,
    /// Operations a second; as many as possible if not given
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    rate: Option<u32>,
    /// The most operations under way at once
    #[arg(long, default_value_t = 64, value_parser = clap::value_parser!(u32).range(1..=1 << 20))]
    in_flight: u32,
    /// What Sh pulls or updates; scim-profile for a pull, and otherwise bench, if not given
    #[arg(long)]
    service_indication: Option<String>,
    /// Where the SIP client is. The callee and watcher has the next port, and the servers follow
    #[arg(long, default_value = "127.0.0.1:25100")]
    local: SocketAddr,
    /// How many servers must see each REGISTER or call
    #[arg(long, default_value_t = 0, value_parser = clap::value_parser!(u16).range(..=8))]
    servers: u16,
    /// The seconds that registrations and subscriptions ask for
    #[arg(long, default_value_t = 3600)]
    expires: u64,
    /// Count --expires from the start of the run, so that all end together
    #[arg(long)]
    together: bool,
    /// A process of the server on this machine. Its CPU and memory are measured, with its children's
    #[arg(long)]
    pid: Vec<u32>,
    /// Seconds after the load in which the server's CPU still counts
    #[arg(long, default_value_t = 0)]
    linger: u64,
    #[arg(long)]
    json: bool,
}

impl Arguments {
    fn uri(&self, user: u64) -> String {
        format!("sip:{}{user}@{}", self.prefix, self.domain)
    }

    /// The number in the first URI of one of the users.
    fn user_in(&self, text: &str) -> Option<u64> {
        text.split_once("sip:")?.1.strip_prefix(&self.prefix)?.split_once('@')?.0.parse().ok()
    }
}

pub async fn run(arguments: Arguments) -> Result<(), Error> {
    let before = process::cpu(&arguments.pid)?;
    let outcome = match arguments.work {
        Work::Floor => return floor::serve(arguments.address).map_err(Error::new),
        Work::Register | Work::Bind | Work::Subscribe | Work::Notify | Work::Call => {
            sip::run(&arguments).await
        }
        _ => diameter::run(&arguments).await,
    };
    let mut tally: Tally =
        outcome.map_err(|error| Error::new(format!("{}: {error}", arguments.address)))?;
    let (seconds, checked) = (tally.started.elapsed().as_secs_f64(), tally.latencies.len());
    tokio::time::sleep(Duration::from_secs(arguments.linger)).await;
    let cpu = process::cpu(&arguments.pid)?.saturating_sub(before);
    let has_server = !arguments.pid.is_empty() && checked > 0;
    tally.latencies.sort_unstable();
    let percentile = |share: usize| {
        let latency = tally.latencies.get((checked * share / 100).min(checked.saturating_sub(1)));
        latency.map(|latency| latency.as_micros() as f64 / 1000.0)
    };
    let report = json!({
        "checked": checked,
        "failed": tally.failed,
        "per_second": (checked as f64 / seconds).round(),
        "offered": arguments.rate.map(|_| tally.offered().round()),
        "p50_ms": percentile(50),
        "p99_ms": percentile(99),
        "max_ms": percentile(100),
        "cpu_us": has_server.then(|| (cpu.as_secs_f64() * 1e7 / checked as f64).round() / 10.0),
        "memory_mib": has_server.then(|| process::memory(&arguments.pid) >> 20),
    });
    let figures = report.as_object().into_iter().flatten().filter(|(_, figure)| !figure.is_null());
    print(match arguments.json {
        true => report.to_string(),
        false => figures.map(|(name, figure)| format!("{name:<11} {figure}\n")).collect(),
    });
    tally
        .first_failure
        .map_or(Ok(()), |why| Err(Error::new(format!("{} failed; the first: {why}", tally.failed))))
}
