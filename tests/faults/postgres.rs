//! A Postgres server of the test's own, from the programs in `REGENT_POSTGRES_BIN`.

use std::process::Command;

pub struct Postgres {
    pub directory: String,
    pub port: u16,
}

/// Postgres refuses to run as root.
pub fn as_database_owner(program: &str, arguments: &[&str]) -> Command {
    let is_root = Command::new("id").arg("-u").output().unwrap().stdout == b"0\n";
    let prefix: &[_] = if is_root { &["runuser", "-u", "postgres", "--"] } else { &[] };
    let words = [prefix, &[program], arguments].concat();
    let mut command = Command::new(words[0]);
    command.args(&words[1..]).current_dir("/");
    command
}

/// Below the ephemeral ports, so that nobody takes it while its server is down.
pub fn free_port() -> u16 {
    let mut ports = std::iter::repeat_with(|| rand::random_range(20_000..30_000));
    ports.find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

fn run(program: &str, arguments: &[&str]) -> Result<String, String> {
    let output = as_database_owner(program, arguments).output().unwrap();
    let text = |bytes| String::from_utf8_lossy(bytes).trim().into();
    if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
}

impl Postgres {
    pub fn new() -> Self {
        let server = Self::empty();
        server
            .tool("initdb", &["--username=regent", "--auth=trust", "--no-sync", "--encoding=UTF8"])
            .unwrap();
        server.start();
        server
    }

    pub fn standby(&self) -> Self {
        let (standby, port) = (Self::empty(), format!("--port={}", self.port));
        let copy = [
            "--host=127.0.0.1",
            &port,
            "--username=regent",
            "-R",
            "--checkpoint=fast",
            "--no-sync",
        ];
        standby.tool("pg_basebackup", &copy).unwrap();
        standby.start();
        standby
    }

    pub fn start(&self) {
        let options = format!("-h 127.0.0.1 -p {} -k {}", self.port, self.directory);
        let log = format!("{}/log", self.directory);
        self.tool("pg_ctl", &["start", "--wait", "-l", &log, "-o", &options]).unwrap();
    }

    /// Makes a file in its folder that only the server can read.
    pub fn write(&self, name: &str, text: &str) {
        run(
            "sh",
            &[
                "-c",
                r#"umask 077; printf '%s\n' "$1" > "$0""#,
                &format!("{}/{name}", self.directory),
                text,
            ],
        )
        .unwrap();
    }

    /// Starts it again with these lines of settings.
    pub fn configure(&self, settings: &str) {
        self.write("postgresql.auto.conf", settings);
        self.crash();
        self.start();
    }

    /// With no checkpoint, so that the next start is a crash recovery.
    pub fn crash(&self) {
        self.tool("pg_ctl", &["stop", "--wait", "-m", "immediate"]).ok();
    }

    /// To the server and to each of its processes.
    pub fn signal(&self, name: &str) {
        let file = std::fs::read_to_string(format!("{}/postmaster.pid", self.directory)).unwrap();
        let server = file.lines().next().unwrap();
        run("sh", &["-c", &format!("kill -{name} {server} $(pgrep -P {server})")]).unwrap();
    }

    pub fn promote(&self) {
        self.tool("pg_ctl", &["promote", "--wait"]).unwrap();
    }

    pub fn url(&self) -> String {
        format!("postgres://regent@127.0.0.1:{}/postgres", self.port)
    }

    fn empty() -> Self {
        Self {
            directory: run("mktemp", &["-d", "/tmp/regent-faults.XXXXXX"]).unwrap(),
            port: free_port(),
        }
    }

    fn tool(&self, name: &str, arguments: &[&str]) -> Result<String, String> {
        let folder = std::env::var("REGENT_POSTGRES_BIN").expect("REGENT_POSTGRES_BIN");
        run(&format!("{folder}/{name}"), &[arguments, &["-D", &self.directory]].concat())
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.crash();
        std::fs::remove_dir_all(&self.directory).ok();
    }
}
