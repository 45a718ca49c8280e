//! Load on Sh, Cx and S6a, as `as.DOMAIN`, `scscf.DOMAIN` and `mme.DOMAIN`.

use std::io;

use futures_util::{FutureExt, future::OptionFuture};
use tokio::time::{sleep_until, timeout};

use super::{
    Arguments, Work,
    tally::{Operation, Tally},
};
use crate::{
    diameter::{Avp, Client, ClientOptions, Message, ResultCode, dictionary::*},
    model::subscriber::repository::{SCIM_PROFILE, sequence_number_after},
};

const ANSWER_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(10);
/// Past this, answers are read first: a server stops reading when too many of them are unread.
const BATCH: usize = 512;

async fn connect(plan: &Arguments, name: &str) -> io::Result<Client> {
    let host = format!("{name}.{}", plan.domain);
    let options = ClientOptions::new(&format!("aaa://{}", plan.address), &host, &plan.domain);
    let options = match name {
        "scscf" => options.for_cx(),
        "mme" => options.for_s6a(),
        _ => options,
    };
    timeout(ANSWER_TIMEOUT, Client::connect(&options)).await?
}

pub async fn run(plan: &Arguments) -> io::Result<Tally<'_>> {
    let name = match plan.work {
        Work::Sar | Work::Mar => "scscf",
        Work::Air | Work::Ulr => "mme",
        Work::Watch => "watcher",
        _ => "as",
    };
    let mut client = connect(plan, name).await?;
    let watcher = (plan.work == Work::Push).then(|| connect(plan, "watcher"));
    let mut watcher = OptionFuture::from(watcher).await.transpose()?;
    let mut tally = Tally::new(plan, if watcher.is_some() { 3 } else { 1 });
    loop {
        let requests: Vec<_> = std::iter::from_fn(|| tally.begin())
            .take(BATCH)
            .map(|operation| request(plan, &client, operation))
            .collect();
        timeout(ANSWER_TIMEOUT, client.send_all(&requests)).await??;
        let Some(wake) = tally.wake_at() else { break };
        let mut next = tokio::select! {
            biased;
            Some(pnr) = OptionFuture::from(watcher.as_mut().map(Client::next_request)) => {
                let pnr = pnr?;
                OptionFuture::from(watcher.as_mut().map(|watcher| watcher.answer(&pnr, ResultCode::SUCCESS))).await.transpose()?;
                note_pnr(plan, &mut tally, &pnr);
                continue;
            }
            answer = client.read() => Some(answer),
            () = sleep_until(wake) => None,
        };
        while let Some(answer) = next.transpose()? {
            let user = answer.hop_by_hop.into();
            match answer.result() {
                Some(ResultCode::SUCCESS) if is_right(plan, user, &answer) => tally.saw(user, 0),
                Some(ResultCode::SUCCESS) => tally.fail(user, "the answer lacks its data"),
                result => {
                    tally.fail(user, &result.map_or("no result".into(), |code| code.to_string()))
                }
            }
            let reads_on = client.has_more() || requests.len() == BATCH;
            next = reads_on.then(|| client.read().now_or_never()).flatten();
        }
    }
    for client in [Some(client), watcher].into_iter().flatten() {
        timeout(ANSWER_TIMEOUT, client.disconnect()).await.ok();
    }
    Ok(tally)
}

fn indication(plan: &Arguments) -> &str {
    let usual = if plan.work == Work::Pull { SCIM_PROFILE } else { "bench" };
    plan.service_indication.as_deref().unwrap_or(usual)
}

fn request(
    plan: &Arguments,
    client: &Client,
    Operation { user, round, number }: Operation,
) -> Message {
    let uri = plan.uri(user);
    let identity = Avp::text(PUBLIC_IDENTITY, &uri);
    let sh = |command, rest: &[Avp]| {
        let user = Avp::group(USER_IDENTITY, std::slice::from_ref(&identity));
        client.sh_request(command, [&[user, Avp::number(DATA_REFERENCE, 0)], rest].concat())
    };
    let cx = |command, rest: &[Avp]| {
        let server = Avp::text(SERVER_NAME, &format!("sip:scscf.{}", plan.domain));
        let private = Avp::text(USER_NAME, uri.trim_start_matches("sip:"));
        client.cx_request(command, [&[private, identity.clone(), server], rest].concat())
    };
    let s6a = |command, rest: &[Avp]| {
        let sim = [
            Avp::new(USER_NAME, format!("00101{user:010}")),
            Avp::new(VISITED_PLMN_ID, &[0x00, 0xf1, 0x10][..]),
        ];
        client.s6a_request(command, [&sim, rest].concat())
    };
    let named = Avp::text(SERVICE_INDICATION, indication(plan));
    let mut request = match plan.work {
        Work::Pull => sh(USER_DATA_COMMAND, &[named]),
        Work::Watch => sh(SUBSCRIBE_NOTIFICATIONS, &[named, Avp::number(SUBS_REQ_TYPE, 0)]),
        Work::Update | Work::Push => {
            let data = format!(
                "<Sh-Data><RepositoryData><ServiceIndication>{}</ServiceIndication>\
                 <SequenceNumber>{}</SequenceNumber><ServiceData><n>{number}</n></ServiceData>\
                 </RepositoryData></Sh-Data>",
                quick_xml::escape::escape(indication(plan)),
                sequence_number_after(round.cast_signed()),
            );
            sh(PROFILE_UPDATE, &[Avp::new(USER_DATA, data)])
        }
        Work::Sar => {
            let kind = Avp::number(SERVER_ASSIGNMENT_TYPE, if round == 0 { 1 } else { 2 });
            cx(SERVER_ASSIGNMENT, &[kind, Avp::number(USER_DATA_ALREADY_AVAILABLE, 0)])
        }
        Work::Mar => {
            let scheme = Avp::text(SIP_AUTHENTICATION_SCHEME, "Digest-AKAv1-MD5");
            cx(
                MULTIMEDIA_AUTH,
                &[Avp::group(SIP_AUTH_DATA_ITEM, &[scheme]), Avp::number(SIP_NUMBER_AUTH_ITEMS, 1)],
            )
        }
        Work::Air => {
            let count = Avp::number(NUMBER_OF_REQUESTED_VECTORS, 1);
            s6a(
                AUTHENTICATION_INFORMATION,
                &[Avp::group(REQUESTED_EUTRAN_AUTHENTICATION_INFO, &[count])],
            )
        }
        Work::Ulr => {
            s6a(UPDATE_LOCATION, &[Avp::number(RAT_TYPE, 1004), Avp::number(ULR_FLAGS, 0x22)])
        }
        _ => client.watchdog(),
    };
    request.hop_by_hop = user as u32;
    request
}

fn has(message: &Message, code: crate::diameter::AvpCode, text: &str) -> bool {
    message
        .find(code)
        .is_some_and(|avp| memchr::memmem::find(avp.data(), text.as_bytes()).is_some())
}

fn is_right(plan: &Arguments, user: u64, answer: &Message) -> bool {
    let named = || format!(">{}<", plan.uri(user));
    match (plan.work, indication(plan)) {
        (Work::Pull, SCIM_PROFILE) => has(answer, USER_DATA, &named()),
        (Work::Pull, other) => {
            has(answer, USER_DATA, other) && has(answer, USER_DATA, "<ServiceData")
        }
        (Work::Sar, _) => has(answer, CX_USER_DATA, &named()),
        (Work::Mar, _) => {
            let members = answer.find(SIP_AUTH_DATA_ITEM).and_then(|vector| vector.members().ok());
            members
                .iter()
                .flatten()
                .any(|avp| avp.code() == SIP_AUTHENTICATE && avp.data().len() == 32)
        }
        (Work::Air, _) => {
            let vectors = answer.find(AUTHENTICATION_INFO).and_then(|info| info.members().ok());
            let mut members = vectors.iter().flatten().flat_map(Avp::members).flatten();
            members.any(|avp| avp.code() == KASME && avp.data().len() == 32)
        }
        (Work::Ulr, _) => answer.find(SUBSCRIPTION_DATA).is_some(),
        _ => true,
    }
}

fn note_pnr(plan: &Arguments, tally: &mut Tally, pnr: &Message) -> Option<()> {
    let user = plan.user_in(&String::from_utf8_lossy(pnr.find(USER_IDENTITY)?.data()))?;
    let number = tally.operation(user)?.number;
    has(pnr, USER_DATA, &format!("<n>{number}</n>")).then(|| tally.saw(user, 1))
}
