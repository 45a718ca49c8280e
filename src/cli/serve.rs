//! `regent serve`.

use std::path::PathBuf;

use crate::{
    Error, Node, Settings,
    node::{data_dir::ADMIN_TOKEN, settings::Flags},
};

#[derive(clap::Args)]
pub struct Arguments {
    /// A TOML file whose keys are the names of these flags
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    pub flags: Flags,
}

pub async fn run(Arguments { flags, .. }: Arguments) -> Result<(), Error> {
    let interrupted = super::interrupted()?;
    let node = Node::start(Settings(flags.clone())).await?;
    if flags.admin_token.is_none() {
        tracing::info!("the admin token is in {}", flags.data_dir.join(ADMIN_TOKEN).display());
    }
    let addresses = node.addresses.iter().map(|(name, address)| format!(" {name}={address}"));
    tracing::info!("ready{}", addresses.collect::<String>());
    interrupted.await;
    tracing::info!("stopping");
    node.drain().await;
    node.stop().await;
    Ok(())
}
