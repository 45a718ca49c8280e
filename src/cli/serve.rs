//! `regent serve`.

use std::path::PathBuf;

use futures_util::{Stream, StreamExt, stream};

use crate::{
    Error, Node, Settings,
    node::{data_dir::ADMIN_TOKEN, settings::Flags},
};

#[derive(clap::Args)]
pub struct Arguments {
    /// A TOML file whose keys are the names of these flags
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Threads that serve requests; half the cores if not given, since the database needs some
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    #[command(flatten)]
    pub flags: Flags,
}

impl Arguments {
    pub fn threads(&self) -> usize {
        let half =
            || std::thread::available_parallelism().map_or(1, |cores| cores.get().div_ceil(2));
        self.threads.map_or_else(half, usize::from)
    }
}

pub async fn run(Arguments { flags, .. }: Arguments) -> Result<(), Error> {
    let (interrupted, mut hangups) = (super::interrupted()?, hangups()?);
    let node = Node::start(Settings(flags.clone())).await?;
    if flags.admin_token.is_none() {
        tracing::info!("the admin token is in {}", flags.data_dir.join(ADMIN_TOKEN).display());
    }
    let addresses = node.addresses.iter().map(|(name, address)| format!(" {name}={address}"));
    tracing::info!("ready{}", addresses.collect::<String>());
    let reloading = async {
        while hangups.next().await.is_some() {
            match node.reload() {
                Ok(()) => tracing::info!("certificates and secret keys have been read again"),
                Err(error) => {
                    tracing::error!("reloading failed, and what was loaded stays in use: {error}")
                }
            }
        }
    };
    tokio::select! {
        () = interrupted => {}
        () = reloading => {}
    }
    tracing::info!("stopping");
    node.drain().await;
    node.stop().await;
    Ok(())
}

/// Each SIGHUP, from the moment that it is made.
fn hangups() -> Result<impl Stream<Item = ()> + Unpin, Error> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};

        let mut hangup = signal(SignalKind::hangup()).map_err(Error::new)?;
        Ok(stream::poll_fn(move |context| hangup.poll_recv(context)))
    }
    #[cfg(not(unix))]
    Ok(stream::pending())
}
