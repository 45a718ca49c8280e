//! `regent sip`: a phone and a watcher at the command line, for any registrar.

mod agent;

use std::time::Duration;

use clap::Subcommand;
use tokio::time::sleep;

use self::agent::{Agent, Arguments};
use super::{print, printable};
use crate::{
    Error,
    model::{identity::Identity, time::Timestamp},
    runtime::tasks::Tasks,
    sip,
    sip::{Header, Message, Method, Rejection},
    xml::reginfo::Reginfo,
};

#[derive(Subcommand)]
pub enum Command {
    /// Register like a phone, and stay registered until Ctrl-C
    Register {
        /// Exit after the first answer, and leave the binding to expire
        #[arg(long)]
        once: bool,
        /// Only list the bindings
        #[arg(long, conflicts_with = "remove_all")]
        query: bool,
        /// Only remove every binding
        #[arg(long)]
        remove_all: bool,
        #[command(flatten)]
        agent: Arguments,
    },
    /// Subscribe to the reg event, and print each notification
    Watch {
        /// The watcher's own URI; the user's if not given
        #[arg(long = "as", value_name = "URI")]
        watcher: Option<Identity>,
        /// End after so many notifications
        #[arg(long)]
        count: Option<u64>,
        /// Print the documents themselves
        #[arg(long)]
        xml: bool,
        #[command(flatten)]
        agent: Arguments,
    },
}

pub async fn run(command: Command) -> Result<(), Error> {
    let tasks = Tasks::default();
    let outcome = match command {
        Command::Register { once, query, remove_all, agent } => {
            let mut phone = Agent::start(agent, None, &tasks).await?;
            match (query, remove_all) {
                (true, _) => phone.register(None).await.map(|answer| show_bindings(&answer)),
                (_, true) => {
                    phone.register(Some(("*".into(), 0))).await.map(|answer| show_bindings(&answer))
                }
                _ => stay_registered(&mut phone, once).await,
            }
        }
        Command::Watch { watcher, count, xml, agent } => {
            watch(&mut Agent::start(agent, watcher, &tasks).await?, count.unwrap_or(u64::MAX), xml)
                .await
        }
    };
    tasks.stop().await;
    outcome
}

fn show(text: impl AsRef<str>) {
    print(printable(text.as_ref()));
}

fn show_bindings(answer: &Message) {
    if answer.list(Header::Contact).next().is_none() {
        show("No bindings.");
    }
    for name in [Header::Contact, Header::PAssociatedUri, Header::ServiceRoute] {
        answer.list(name).for_each(|value| show(format!("{name}: {value}")));
    }
}

fn half(seconds: u32) -> Duration {
    Duration::from_millis(500 * u64::from(seconds.max(1)))
}

async fn stay_registered(phone: &mut Agent, once: bool) -> Result<(), Error> {
    let mut interrupted = std::pin::pin!(super::interrupted()?);
    let contact = phone.contact();
    loop {
        let answer = phone.register(Some((contact.clone(), phone.expires))).await?;
        let binding = answer
            .addresses(Header::Contact)
            .into_iter()
            .find(|listed| contact.starts_with(&format!("<{}>", listed.uri)));
        let granted = answer.expires(binding.as_ref()).unwrap_or(phone.expires);
        show(format!("Registered for {granted} seconds."));
        show_bindings(&answer);
        if once {
            return Ok(());
        }
        tokio::select! {
            () = sleep(half(granted)) => {}
            () = &mut interrupted => break,
        }
    }
    phone.register(Some((contact, 0))).await.map(|_| show("Deregistered."))
}

async fn watch(watcher: &mut Agent, mut left: u64, xml: bool) -> Result<(), Error> {
    let mut interrupted = std::pin::pin!(super::interrupted()?);
    let mut refresh = Box::pin(sleep(half(watcher.subscribe(watcher.expires).await?)));
    while left > 0 {
        let incoming = tokio::select! {
            Some(incoming) = watcher.requests.recv() => incoming,
            () = &mut refresh => {
                refresh = Box::pin(sleep(half(watcher.subscribe(watcher.expires).await?)));
                continue;
            }
            () = &mut interrupted => break,
        };
        let notify = incoming.request.clone();
        if !notify.is(Method::Notify) || !watcher.is_ours(&notify) {
            incoming.reject(&Rejection::new(481, "there is no such subscription"));
            continue;
        }
        incoming.accept(&sip::token(), &[]);
        let state = notify.header(Header::SubscriptionState).unwrap_or_default();
        show(format!("NOTIFY {state}"));
        match Reginfo::read(notify.body(), Timestamp(0)) {
            Ok(document) if !xml => show_document(&document),
            _ => show(String::from_utf8_lossy(notify.body())),
        }
        if state.starts_with("terminated") {
            return Ok(());
        }
        left -= 1;
    }
    watcher.subscribe(0).await?;
    // The last NOTIFY would otherwise be repeated to a port that is closed.
    if let Ok(Some(last)) =
        tokio::time::timeout(Duration::from_secs(1), watcher.requests.recv()).await
    {
        last.accept(&sip::token(), &[]);
    }
    Ok(())
}

fn show_document(document: &Reginfo) {
    show(format!(
        "  version {}, {}",
        document.version,
        if document.is_full { "full" } else { "partial" }
    ));
    for registration in &document.registrations {
        show(format!("  {} {}", registration.aor, registration.state.name()));
        for (binding, ending) in &registration.contacts {
            let left = Some(binding.expires_at.seconds_left(Timestamp(0)))
                .filter(|left| ending.is_none() && *left < u32::MAX);
            let left = left.map(|seconds| format!(", {seconds} s left")).unwrap_or_default();
            show(format!(
                "    {} {}{left}",
                binding.uri,
                ending.map_or(binding.event.name(), |ending| ending.name())
            ));
        }
    }
}
