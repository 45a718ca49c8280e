//! The command line.

mod apply;
mod config;
mod demo;
mod serve;
mod sh;
mod sip;

use std::{io::IsTerminal, process::ExitCode};

use clap::{CommandFactory, FromArgMatches, Parser};
use tracing_subscriber::EnvFilter;

use crate::{Error, api};

/// An IMS subscriber backend: service profiles over REST, Sh and Cx, REGISTER fan-out, reg events
#[derive(Parser)]
#[command(name = "regent", version)]
enum Command {
    /// Run a node. A flag wins over its REGENT_* variable, and that over the --config file
    Serve(Box<serve::Arguments>),
    /// Send a provisioning document to a running node
    Apply(apply::Arguments),
    /// Pull, update or watch data over Sh, at any HSS
    #[command(subcommand)]
    Sh(Box<sh::Command>),
    /// Register like a phone, or watch a registration, at any registrar
    #[command(subcommand)]
    Sip(Box<sip::Command>),
    /// Show the main job on a temporary node with stand-in peers
    Demo(demo::Arguments),
    /// Print a description that is generated from the code
    #[command(subcommand)]
    Schema(Schema),
}

#[derive(clap::Subcommand)]
enum Schema {
    /// The REST API, as OpenAPI
    Openapi,
    /// The provisioning document, as JSON Schema
    Provisioning,
}

/// Runs the `regent` command with the arguments of this process.
pub fn main() -> ExitCode {
    match run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("regent: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run() -> Result<(), Error> {
    let definition = Command::command().mut_subcommand("serve", config::with_variables);
    let matches = config::with_file(definition)?.get_matches();
    let command = Command::from_arg_matches(&matches).map_err(Error::new)?;
    let level = if matches!(command, Command::Serve(_)) { "warn,regent=info" } else { "error" };
    let filter = EnvFilter::try_from_env("REGENT_LOG").unwrap_or_else(|_| EnvFilter::new(level));
    // That module logs the parts of a URL or password file that it does not understand.
    let filter = filter.add_directive("sqlx_postgres::options=off".parse().map_err(Error::new)?);
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal())
        .with_target(false)
        .init();
    let mut runtime = match command {
        Command::Serve(_) => tokio::runtime::Builder::new_multi_thread(),
        // On one thread the demo's stand-ins print in the order in which messages arrive.
        _ => tokio::runtime::Builder::new_current_thread(),
    };
    let runtime = runtime.enable_all().build().map_err(Error::new)?;
    let outcome = runtime.block_on(async {
        match command {
            Command::Serve(arguments) => serve::run(*arguments).await,
            Command::Apply(arguments) => apply::run(arguments).await,
            Command::Sh(command) => sh::run(*command).await,
            Command::Sip(command) => sip::run(*command).await,
            Command::Demo(arguments) => demo::run(arguments).await,
            Command::Schema(schema) => {
                print(match schema {
                    Schema::Openapi => api::openapi_yaml(),
                    Schema::Provisioning => api::provisioning_schema(),
                });
                Ok(())
            }
        }
    });
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    outcome
}

/// Writes a line. Unlike `println!`, it does not panic when the reader has gone.
fn print(text: impl AsRef<str>) {
    use std::io::Write;

    writeln!(std::io::stdout(), "{}", text.as_ref().trim_end()).ok();
}

/// Someone else's text, less what would steer a terminal.
fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && !c.is_ascii_whitespace(), "")
}

/// Completes on Ctrl-C or SIGTERM. The signals are caught from the moment it is made.
fn interrupted() -> Result<impl Future<Output = ()>, Error> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};

        let mut terminate = signal(SignalKind::terminate()).map_err(Error::new)?;
        let mut interrupt = signal(SignalKind::interrupt()).map_err(Error::new)?;
        Ok(async move {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            }
        })
    }
    #[cfg(not(unix))]
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
