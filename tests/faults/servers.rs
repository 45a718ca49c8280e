//! Postgres as people run it: with TLS, with settings of their own, and behind PgBouncer.

use std::process::{Child, Command};

use crate::{
    certificates::certificates,
    cluster::Cluster,
    postgres::{Postgres, as_database_owner},
    until,
};

const PROFILE: &str = "/v1/service-profiles/p";

async fn assert_serves(url: &str) {
    let cluster = Cluster::new(1, &["--database", url]);
    cluster.start().await;
    let statuses = [
        cluster.status(0, "PUT", PROFILE, "{}").await,
        cluster.status(0, "DELETE", PROFILE, "").await,
    ];
    assert_eq!(statuses, [Some(201), Some(204)], "{url}");
}

async fn assert_refused(url: &str, cause: &str) {
    let cluster = Cluster::new(1, &["--database", url]);
    cluster.spawn(0);
    until(async || cluster.ended(0) == Some(false)).await;
    let log = std::fs::read_to_string(cluster.log(0)).unwrap();
    assert!(log.lines().count() == 1 && log.contains(cause), "{url}: {log}");
}

#[tokio::test]
#[ignore = "needs REGENT_POSTGRES_BIN"]
async fn tls_is_used_as_sslmode_says_and_a_client_certificate_logs_in() {
    let (postgres, directory) = (Postgres::new(), tempfile::tempdir().unwrap());
    let (url, folder) = (postgres.url(), directory.path());
    assert_refused(&format!("{url}?sslmode=require"), "TLS").await;
    certificates(folder, "stranger.pem", &[]);
    certificates(folder, "ca.pem", &["db", "regent"]);
    for (name, theirs) in
        [("db.crt", "server.crt"), ("db.key", "server.key"), ("ca.pem", "root.crt")]
    {
        postgres.write(theirs, &std::fs::read_to_string(folder.join(name)).unwrap());
    }
    postgres.write("pg_hba.conf", "hostssl all all 127.0.0.1/32 trust clientcert=verify-ca");
    postgres.configure("ssl = on\nssl_ca_file = 'root.crt'");
    let folder = folder.display();
    let client = format!("sslcert={folder}/regent.crt&sslkey={folder}/regent.key");
    let by_name = url.replace("127.0.0.1", "localhost");
    assert_serves(&format!("{url}?sslmode=verify-full&sslrootcert={folder}/ca.pem&{client}")).await;
    assert_serves(&format!("{by_name}?sslmode=verify-ca&sslrootcert={folder}/ca.pem&{client}"))
        .await;
    assert_serves(&format!("{url}?{client}")).await;
    assert_refused(
        &format!("{by_name}?sslmode=verify-full&sslrootcert={folder}/ca.pem&{client}"),
        "not valid for name",
    )
    .await;
    assert_refused(
        &format!("{url}?sslmode=require&sslrootcert={folder}/stranger.pem&{client}"),
        "invalid peer certificate",
    )
    .await;
    assert_refused(&format!("{url}?sslmode=require"), "client certificate").await;
    assert_refused(&format!("{url}?sslmode=disable"), "no encryption").await;
}

#[tokio::test]
#[ignore = "needs REGENT_POSTGRES_BIN"]
async fn what_was_acknowledged_outlives_a_crash_whatever_the_server_is_set_to() {
    let postgres = Postgres::new();
    postgres.configure("synchronous_commit = off\nwal_writer_delay = 10s\ndefault_transaction_isolation = serializable");
    let cluster = Cluster::new(2, &["--database", &postgres.url()]);
    cluster.start().await;
    let put =
        async |node, n| cluster.status(node, "PUT", &format!("{PROFILE}{node}-{n}"), "{}").await;
    for n in 0..10 {
        assert_eq!(tokio::join!(put(0, n), put(1, n)), (Some(201), Some(201)));
    }
    (0..2).for_each(|node| cluster.kill(node));
    postgres.crash();
    postgres.start();
    cluster.start().await;
    assert_eq!(
        cluster.get(0, "/v1/service-profiles").await.unwrap()["items"].as_array().unwrap().len(),
        20
    );
}

#[tokio::test]
#[ignore = "needs REGENT_POSTGRES_BIN"]
async fn a_new_database_that_is_not_utf8_is_refused() {
    let postgres = Postgres::new();
    let mut admin =
        <sqlx::PgConnection as sqlx::Connection>::connect(&postgres.url()).await.unwrap();
    let create = "CREATE DATABASE postgres_latin ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0";
    sqlx::raw_sql(create).execute(&mut admin).await.unwrap();
    assert_refused(
        &format!("{}_latin", postgres.url()),
        "its encoding is LATIN1; create it with ENCODING 'UTF8'",
    )
    .await;
}

struct PgBouncer(Child, String);

impl Drop for PgBouncer {
    fn drop(&mut self) {
        let id = std::fs::read_to_string(&self.1).unwrap_or_default();
        Command::new("sh").args(["-c", &format!("kill {id}")]).status().ok();
        self.0.wait().ok();
    }
}

#[tokio::test]
#[ignore = "needs REGENT_POSTGRES_BIN and pgbouncer"]
async fn pgbouncer_serves_in_session_mode_and_is_refused_in_transaction_mode() {
    let (postgres, port) = (Postgres::new(), crate::postgres::free_port());
    let (server, folder) = (
        format!("host=127.0.0.1 port={} dbname=postgres user=regent", postgres.port),
        &postgres.directory,
    );
    let settings = format!(
        "[databases]\nsession = {server} pool_mode=session\ntransaction = {server} pool_mode=transaction\n[pgbouncer]\n\
         listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\npidfile = {folder}/pgbouncer.pid\n"
    );
    postgres.write("pgbouncer.ini", &settings);
    let mut command =
        as_database_owner("/usr/sbin/pgbouncer", &["--quiet", &format!("{folder}/pgbouncer.ini")]);
    let _pooler = PgBouncer(command.spawn().unwrap(), format!("{folder}/pgbouncer.pid"));
    until(async || std::net::TcpStream::connect(("127.0.0.1", port)).is_ok()).await;
    assert_refused(
        &format!("postgres://regent@127.0.0.1:{port}/transaction"),
        "pool_mode to session",
    )
    .await;
    assert_serves(&format!("postgres://regent@127.0.0.1:{port}/session")).await;
}
