//! What the benchmarks share.

use std::{fmt::Display, time::Duration};

use regent::diameter::{Avp, Client, ClientOptions, ResultCode, dictionary::*};

pub type Outcome<T> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

pub async fn connect(address: impl Display, peer: &str) -> Outcome<Client> {
    Ok(Client::connect(&ClientOptions::new(&format!("aaa://{address}"), peer, "ims.example.org"))
        .await?)
}

/// An Sh request about a user's SCIM profile, which must succeed.
pub async fn ask(client: &mut Client, command: u32, user: &str, extra: &[Avp]) -> Outcome<()> {
    let user = Avp::group(USER_IDENTITY, &[Avp::text(PUBLIC_IDENTITY, user)]);
    let common =
        [user, Avp::number(DATA_REFERENCE, 0), Avp::text(SERVICE_INDICATION, "scim-profile")];
    match client.exchange(client.sh_request(command, [&common, extra].concat())).await?.result() {
        Some(ResultCode::SUCCESS) => Ok(()),
        other => Err(format!("the answer was {other:?}").into()),
    }
}

pub fn report(name: &str, mut times: Vec<Duration>) {
    times.sort();
    let [p50, p99, most] = [50, 99, 100].map(|share| times[(times.len() - 1) * share / 100]);
    println!("{name:>16}: p50 {p50:.2?}, p99 {p99:.2?}, most {most:.2?}, of {}", times.len());
}
