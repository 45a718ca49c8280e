//! Imports a SIM vendor's CSV into a `regent serve` process, and measures Sh and SIP meanwhile.
//! `ROWS` sets the size. `docs/import.md` has the figures.

mod support;

use std::{
    io::{BufRead, BufReader, BufWriter, Write},
    path::Path,
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use regent::diameter::dictionary::USER_DATA_COMMAND;
use tokio::{net::UdpSocket, time::timeout};

use self::support::{Outcome, ask, connect, report};

const USER: &str = "sip:live@ims.example.org";
const NETWORK: &str = "
peers:
  - {id: scim, role: application_server, diameter_host: scim, sh: {pull: all}}
  - {id: scscf, role: cscf}
service_profiles: [{id: live, scim: {}}]
subscribers: [{id: live, public_identities: [{uri: 'sip:live@ims.example.org', service_profile: live}]}]";

struct Serving(Child);

impl Drop for Serving {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}

fn regent(directory: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_regent"));
    command.current_dir(directory);
    command
}

fn write_sims(path: &Path, rows: u64) -> Outcome<()> {
    let mut file = BufWriter::new(std::fs::File::create(path)?);
    writeln!(file, "ICCID,IMSI,MSISDN,Ki,OPc")?;
    for row in 0..rows {
        let (k, opc) = rand::random::<(u128, u128)>();
        writeln!(file, "89001{row:014},00101{row:010},+1555{row:07},{k:032x},{opc:032x}")?;
    }
    Ok(file.flush()?)
}

/// A third-party REGISTER, which is answered only when it is on disk.
async fn register(socket: &UdpSocket, number: u64) -> Outcome<()> {
    let local = socket.local_addr()?;
    let request = format!(
        "REGISTER sip:broker SIP/2.0\r\nVia: SIP/2.0/UDP {local};branch=z9hG4bK{number}\r\n\
         From: <sip:{local}>;tag=1\r\nTo: <{USER}>\r\nCall-ID: live\r\nCSeq: {number} REGISTER\r\n\
         Contact: <sip:{local}>\r\nExpires: 600\r\nContent-Length: 0\r\n\r\n"
    );
    socket.send(request.as_bytes()).await?;
    let mut answer = [0; 4096];
    loop {
        timeout(Duration::from_secs(10), socket.recv(&mut answer)).await??;
        match answer.strip_prefix(b"SIP/2.0 ") {
            Some(status) if status.starts_with(b"200") => return Ok(()),
            Some(_) => return Err("a REGISTER was refused".into()),
            // The broker's SUBSCRIBE.
            None => {}
        }
    }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Outcome<()> {
    let rows = std::env::var("ROWS").map_or(Ok(1_000_000), |rows| rows.parse())?;
    let directory = tempfile::tempdir()?;
    let directory = directory.path();
    write_sims(&directory.join("sims.csv"), rows)?;
    std::fs::write(directory.join("network.yaml"), NETWORK)?;
    let listeners =
        ["http", "diameter", "broker", "registrar"].map(|name| format!("--{name}=127.0.0.1:0"));
    let mut serve = regent(directory);
    let mut node = Serving(
        serve
            .args(["serve", "--apply=network.yaml"])
            .args(listeners)
            .stderr(Stdio::piped())
            .spawn()?,
    );
    let mut log =
        BufReader::new(node.0.stderr.take().ok_or("no log")?).lines().map_while(Result::ok);
    let ready = log.find(|line| line.contains(" ready ")).ok_or("the node did not start")?;
    std::thread::spawn(move || log.count());
    let address = |name: &str| {
        ready
            .split(' ')
            .find_map(|word| word.strip_prefix(name)?.strip_prefix('='))
            .ok_or("no listener")
    };

    let (mut scim, socket) =
        (connect(address("diameter")?, "scim").await?, UdpSocket::bind("127.0.0.1:0").await?);
    socket.connect(address("broker")?).await?;
    let (url, mut number) = (format!("--url=http://{}", address("http")?), 0);
    for run in ["first", "again"] {
        let (start, mut pulls, mut registers) = (Instant::now(), Vec::new(), Vec::new());
        let mut import = Serving(regent(directory).args(["import", "sims.csv", &url]).spawn()?);
        while import.0.try_wait()?.is_none() {
            let asked = Instant::now();
            ask(&mut scim, USER_DATA_COMMAND, USER, &[]).await?;
            pulls.push(asked.elapsed());
            number += 1;
            let asked = Instant::now();
            register(&socket, number).await?;
            registers.push(asked.elapsed());
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        import.0.wait()?.success().then_some(()).ok_or("the import failed")?;
        let seconds = start.elapsed().as_secs_f64();
        println!("{run}: {rows} rows in {seconds:.1} s, {:.0} a second", rows as f64 / seconds);
        report("Sh pull", pulls);
        report("REGISTER", registers);
        let status = std::fs::read_to_string(format!("/proc/{}/status", node.0.id()))?;
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).ok_or("no peak")?;
        println!("the node's peak memory: {}\n", peak.trim());
    }
    Ok(())
}
