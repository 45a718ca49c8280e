//! Running the `regent` binary.

use std::{
    io::{BufRead, BufReader},
    path::Path,
    process::{Child, Command, Output, Stdio},
};

pub const LAB: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/lab.yaml");

pub fn regent(directory: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_regent"));
    command.current_dir(directory).env_clear().args(arguments);
    command
}

pub fn serve(directory: &Path, arguments: &[&str]) -> Command {
    let mut command = regent(directory, &[&["serve"], arguments].concat());
    command.envs([
        ("REGENT_HTTP", "127.0.0.1:0"),
        ("REGENT_DIAMETER", "off"),
        ("REGENT_BROKER", "off"),
        ("REGENT_REGISTRAR", "off"),
    ]);
    command
}

/// Killed when it is dropped.
pub struct Running {
    pub child: Child,
    pub ready: String,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let mut running =
            Self { child: command.stderr(Stdio::piped()).spawn().unwrap(), ready: String::new() };
        running.ready = running.wait_for("ready ");
        running
    }

    /// The next line of its log that has this text; an empty one if it ends first.
    pub fn wait_for(&mut self, text: &str) -> String {
        let mut log =
            BufReader::new(self.child.stderr.as_mut().unwrap()).lines().map(Result::unwrap);
        log.find(|line| line.contains(text)).unwrap_or_default()
    }

    pub fn address(&self, listener: &str) -> &str {
        self.ready.split(&format!(" {listener}=")).nth(1).unwrap().split([' ', '"']).next().unwrap()
    }

    pub fn url(&self) -> String {
        format!("http://{}", self.address("http"))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().unwrap();
    }
}

pub fn stdout(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
pub fn assert_fails(command: &mut Command, text: &str) {
    let output = command.output().unwrap();
    let error = String::from_utf8(output.stderr).unwrap();
    assert!(
        !output.status.success() && error.lines().count() == 1 && error.contains(text),
        "{error}"
    );
    assert!(!error.contains("hunter2"), "{error}");
}
