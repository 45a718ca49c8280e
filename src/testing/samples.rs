//! The shared SIP messages and reginfo documents, against values taken from the files and the RFCs.
//!
//! A row is a file name and `| fact: value` cells, and goes on over indented lines. The row `*`
//! has what holds unless a file's own row differs. [`fact`] says what each name stands for.

use std::{
    collections::{BTreeMap, BTreeSet},
    env, fs,
    path::Path,
};

use crate::{
    model::{identity::Identity, registration::binding::Ending, time::Timestamp},
    sip::{Address, Header, Message, body, differential, digest, parameter, split_parameters},
    xml::reginfo::Reginfo,
};

const NOW: Timestamp = Timestamp(1_700_000_000_000);

const SIP: &str = r#"
* | start: SUBSCRIBE tel:0598765432100 | to: tel:0598765432100 | hops: 1 | length: 0
  | Call-ID: 4130282328_46852536@192.168.101.2 | cseq: 909056856 | expiry: 600000 | Event: reg
handset-subscribe-reg.sip | Contact: <sip:192.168.101.2:5060> | tag.From: 4130282331
  | Route: <sip:10.4.128.21:5060;lr>, <sip:orig@scscf.ims.mnc001.mcc001.3gppnetwork.org:6060;lr>
handset-subscribe-reg-via-pcscf.sip | hops: 2 | P-Asserted-Identity: <tel:0598765432100>
  | Contact: <sip:192.168.101.2:5060;alias=192.168.101.2~5060~1>
  | Record-Route: <sip:mo@10.4.128.21;lr=on;ftag=4130282331>
  | charging.icid-generated-at: 10.4.128.21
openimscore-pcscf-subscribe-reg.sip | start: SUBSCRIBE sip:bob@ims.net | to: sip:bob@ims.net
  | Call-ID: 3df1f3f0-8248@192.168.130.20 | cseq: 1 | Contact: <sip:pcscf.ims.net:4060>
  | expiry: 3630 | From: <sip:pcscf.ims.net:4060> tag=28c2afdca2e1bbf9c64b56be0f7bba10-a1d4
openimscore-register-at-scscf.sip | start: REGISTER sip:scscf.ims.net:6060 | to: sip:bob@ims.net
  | Call-ID: 7609400 | cseq: 2 | hops: 3 | Contact: <sip:bob@172.16.21.150:7070> | expiry: 3600
  | Event: | To: (bob@ims.net) <sip:bob@ims.net> | Path: <sip:term@pcscf.ims.net:4060;lr>
  | algorithm: MD5 | digest.username: bob@ims.net | digest.integrity-protected: no
  | digest.nonce: c9d699a72723d8b1f17da6ac8aaae455 | digest.realm: ims.net
  | digest.response: a008bc19727473286c1589e9a4762b82 | digest.uri: sip:ims.net
openimscore-notify-reg.sip | start: NOTIFY sip:bob@172.16.21.150:7070 | to: sip:bob@ims.net
  | Call-ID: 1796888 | cseq: 10 | Contact: <sip:bob@ims.net> | expiry: none | length: 324
  | tag.To: EpNUF7TeSU | Subscription-State: active;expires=3630
  | reginfo: 0 full, sip:bob@ims.net active [sip:bob@172.16.21.150:7070 active registered 3600s]
"#;

const IMS: &str = r#"
* | start: REGISTER sip:ims.example.net | to: sip:alice@ims.example.net | Call-ID: c1 | cseq: 1
  | hops: 1 | Contact: <sip:alice@192.0.2.1:5060> expires=600 | expiry: 600 | length: 0
  | tag.From: a1 | charging.icid-value: "a1;b2" | charging.orig-ioi: home.example
  | X-Vendor-Thing: a,  b ;c="d\"e"
Cseq.sip | CSeq: 1 REGISTER
aka-auts.sip | algorithm: AKAv1-MD5 | digest.nonce: bm9uY2U= | digest.auts: YXV0cw==
  | digest.integrity-protected: no
auth-empty-nonce.sip | algorithm: MD5 | digest.username: alice@ims.example.net | digest.nonce:
  | digest.response: | digest.realm: ims.example.net | digest.uri: sip:ims.example.net
auth-md5.sip | algorithm: MD5 | digest.nonce: abc | digest.qop: auth | digest.nc: 0000000a
  | digest.cnonce: x | digest.response: 0123456789abcdef0123456789abcdef
binary-sms.sip | start: MESSAGE sip:ims.example.net | length: 11 | hex: 0001000791515521f0ffc8
  | parts: application/vnd.3gpp.sms 11
compact.sip | Content-Length: 0 | branches: z9hG4bK1
contact-no-user.sip | Contact: <sip:192.0.2.1:5060> expires=600
contact-udp.sip | Contact: <sip:alice@192.0.2.1;transport=udp> | expiry: none
dotted-user.sip | to: sip:john.doe@ims.example.net
escaped-hash.sip | start: INVITE sip:*21%23@ims.example.net;user=phone
  | target: sip:*21#@ims.example.net
feature-tags.sip | Contact: <sip:alice@192.0.2.1:5060>
  +sip.instance="<urn:gsma:imei:35209900-176148-0>"
  +g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel" +g.3gpp.smsip expires=600
folded.sip
ipv6-ruri.sip | start: NOTIFY sip:alice@[2001:db8::1]:5060 | target: sip:alice@[2001:db8::1]:5060
ipv6.sip | Contact: <sip:alice@[2001:db8::1]:5060> | expiry: none | branches: z9hG4bK1
list-contact.sip | Contact: (Doe, A) <sip:a@192.0.2.1> q=0.5, <sip:b@192.0.2.2> expires=0
  | expiry: none, 0
list-route.sip | Route: <sip:p.ims.example.net;lr>, <sip:orig@s.ims.example.net:6060;lr;odi=7>
list-via.sip | hops: 2 | branches: z9hG4bK1, z9hG4bK2
multipart.sip | length: 144 | parts: message/sip 41, application/3gpp-ims+xml 11
no-branch.sip | branches: none
phone-context.sip | tel: tel:1230001;phone-context=ims.example.net
  | start: INVITE sip:1230001;phone-context=ims.example.net@ims.example.net;user=phone
plain.sip | parts: | tag.To:
sos.sip | start: INVITE urn:service:sos | To: <urn:service:sos> | to: no identity
star.sip | Contact: | list.Contact: * | expiry: 0
tel-local.sip | start: INVITE tel:1230001;phone-context=ims.example.net
  | target: tel:1230001;phone-context=ims.example.net
tel-pai.sip | P-Asserted-Identity: <sip:alice@ims.example.net>, <tel:+15551230001>
tel-ruri.sip | start: INVITE tel:+15551230001 | target: tel:+15551230001
tel-short.sip | start: INVITE tel:112;phone-context=ims.example.net
  | target: tel:112;phone-context=ims.example.net
tel-to.sip | to: tel:+15551230001
unknown-method.sip | start: FROB sip:ims.example.net
user-phone.sip | start: INVITE sip:+15551230001@ims.example.net;user=phone
  | to: sip:+15551230001@ims.example.net | tel: tel:+15551230001
"#;

/// The user of escnull.dat has a NUL: its URIs must stay whole, but no subscriber can have them.
const TORTURE: &str = r#"
* | start: OPTIONS sip:user@example.com | to: sip:user@example.com | hops: 1 | Contact:
  | expiry: none | length: 0
dblreq.dat | start: REGISTER sip:example.com | to: sip:j.user@example.com | cseq: 8
  | Call-ID: dblreq.0ha0isndaksdj99sdfafnl3lk233412 | Contact: <sip:j.user@host.example.com>
esc01.dat | start: INVITE sip:sips%3Auser%40example.com@example.net | cseq: 234234 | length: 150
  | target: sip:sips:user@example.com@example.net | Call-ID: esc01.239409asdfakjkn23onasd0-3234
  | Contact: <sip:cal%6Cer@host5.example.net;%6C%72;n%61me=v%61lue%25%34%31>
  | parts: application/sdp 150
esc02.dat | start: RE%47IST%45R sip:registrar.example.com | to: sip:resource@example.com
  | Call-ID: esc02.asdfnqwo34rq23i34jrjasdcnl23nrlknsdf | cseq: 29344 | name.To: %Z%45
  | Contact: <sip:alias1@host1.example.com>, <sip:alias3@host3.example.com> | expiry: none, none
escnull.dat | start: REGISTER sip:example.com | To: <sip:null-%00-null@example.com>
  | to: no identity | Call-ID: escnull.39203ndfvkjdasfkq3w4otrq0adsfdfnavd | cseq: 14398234
  | Contact: <sip:%00@host5.example.com>, <sip:%00%00@host5.example.com> | expiry: none, none
intmeth.dat | start: !interesting-Method0123456789_*+`.%indeed'~
  sip:{odd}:&it+has=1,weird!*pas$wo~d_too.(doesn't-it)@example.com | to: sip:{odd}@example.com
  | Call-ID: intmeth.word%ZK-!.*_+'@word`~)(><:\/"][?}{ | cseq: 139122385
  | name.To: BEL:\u{7} NUL:\u{0} DEL:\u{7f} | tag.From: _token~1'+`*%!-.
longreq.dat | start: INVITE sip:user@example.com | to: sip:user@example.com:6000 | hops: 34
  | Call-ID: longreq.one{really}longcallid | cseq: 3882340 | length: 150
  | Contact: <sip:{caller}@host5.example.net> | tag.From: 12{982}424
lwsdisp.dat | Call-ID: lwsdisp.1234abcd@funky.example.com | cseq: 60
  | From: (caller) <sip:caller@example.com> tag=323
mpart01.dat | start: MESSAGE sip:kumiko@example.org | to: sip:kumiko@example.org | cseq: 1
  | Call-ID: 3d9485ad0c49859b@Zmx1ZmZ5LW1hYy0xNi5sb2NhbA.. | Contact: <sip:fluffy@127.0.0.1:5070>
  | length: 553 | parts: text/plain 5, application/octet-stream 342
noreason.dat | start: 100 | to: sip:user@example.edu | Call-ID: noreason.asndj203insdf99223ndf
  | cseq: 35 | Contact: <sip:user@host105.example.com> | tag.To: 902jndnke3
semiuri.dat | start: OPTIONS sip:user;par=u%40example.net@example.com | to: sip:j_user@example.com
  | target: sip:user;par=u@example.net@example.com | Call-ID: semiuri.0ha0isndaksdj | cseq: 8
  | list.Accept: application/sdp, application/pkcs7-mime, multipart/mixed, multipart/signed,
  message/sip, message/sipfrag
transports.dat | Call-ID: transports.kijh4akdnaqjkwendsasfdj | cseq: 60 | hops: 5
unreason.dat | start: 200 | to: sip:user@example.edu | Call-ID: unreason.1234ksdfak3j2erwedfsASdf
  | cseq: 35 | Contact: <sip:user@host198.example.com> | length: 154 | tag.To: 2229
wsinv.dat | start: INVITE sip:vivekg@chair-dnrc.example.com;unknownparam | cseq: 9 | length: 150
  | to: sip:vivekg@chair-dnrc.example.com | Call-ID: wsinv.ndaksdj@192.0.2.1 | tag.To: 1918181833n
  | hops: 3 | branches: 390skdjuw, z9hG4bK9ikj8, z9hG4bK30239
  | From: (J Rosenberg \") <sip:jdrosen@example.com> tag=98asjd8
  | Contact: (Quoted string "") <sip:jdrosen@example.com> newparam=newvalue secondparam q=0.33
  | Route: <sip:services.example.com;lr;unknownwith=value;unknown-no-value>
  | UnknownHeaderWithUnusualValue: ;;,,;;,;
"#;

const REGINFO: &str = "
clearwater-blog-rfc3680-example.xml | reginfo: 0 full, sip:user@example.com active
  [sip:user@pc887.example.com active registered unlimited age=7322s q=0.8]
  [sip:user@university.edu terminated expired unlimited age=3600s q=0.5]
openimscore-refreshed.xml | reginfo: 1 partial, sip:alice@ims.net active
  [sip:alice@172.16.21.150:7070 active refreshed 3600s]
openimscore-terminated.xml | reginfo: 1 partial, sip:bob@ims.net terminated
  [sip:bob@172.16.21.150:7070 terminated unregistered 0s]
";

const KAMAILIO: &str = "
* | start: NOTIFY sip:127.0.0.1:25080 | to: sip:127.0.0.1:25080 | Call-ID: watch | cseq: 5
  | hops: 1 | Contact: <sip:127.0.0.1:25060> | expiry: none | Event: reg
notify_initial.sip | cseq: 4 | length: 883 | reginfo: 2 full,
  sip:alice@ims.example.org active [sip:alice@127.0.0.1:25070 active registered 600s {tags}],
  tel:+15550100 active [sip:alice@127.0.0.1:25070 active registered 600s {tags}]
notify_deregistered.sip | length: 565 | reginfo: 3 full,
  sip:alice@ims.example.org terminated [sip:alice@127.0.0.1:25070 terminated expired 0s q=0.000],
  tel:+15550100 terminated [sip:alice@127.0.0.1:25070 terminated expired 0s q=0.000]
notify_expired.sip | start: NOTIFY sip:127.0.0.1:25070 | to: sip:brief@ims.example.org
  | Call-ID: 56eb3744cf4b | length: 504 | reginfo: 3 full,
  sip:brief@ims.example.org terminated [sip:brief@127.0.0.1:25070 terminated expired 0s {tags}]
notify_after_rtr.sip | Call-ID: 8be3e16e622e | length: 210
  | reginfo: 3 full, sip:dave@ims.example.org terminated
";

/// Reports every difference at once, so that one wrong value does not hide the next.
fn check(folder: &str, prefix: &str, table: &str, read: fn(&[u8], &str) -> Option<String>) {
    let shared = env::var_os("REGENT_SHARED").unwrap_or_else(|| "../shared".into());
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join(shared).join(folder);
    let table = table.trim().replace("\n  ", " ");
    let rows = table.lines().map(|row| {
        let mut cells = row.split('|').map(str::trim);
        let file = cells.next().unwrap();
        (file, cells.map(|cell| cell.split_once(':').unwrap()).collect::<BTreeMap<_, _>>())
    });
    let mut rows: BTreeMap<_, _> = rows.collect();
    let usual = rows.remove("*").unwrap_or_default();

    let entries = fs::read_dir(&folder).unwrap_or_else(|e| panic!("{}: {e}", folder.display()));
    let files = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let files: BTreeSet<_> = files.filter(|f| f.starts_with(prefix) && f != "SOURCES.md").collect();
    assert_eq!(files, rows.keys().map(|&file| file.into()).collect(), "one row for each file");

    let mut wrong = Vec::new();
    for (file, row) in rows {
        let bytes = fs::read(folder.join(file)).unwrap();
        for (name, wanted) in usual.clone().into_iter().chain(row).collect::<BTreeMap<_, _>>() {
            let (found, wanted) = (read(&bytes, name), wanted.trim());
            if found.as_deref() != Some(wanted) {
                wrong.push(format!("{file}: {name} is {found:?}, not {wanted:?}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

/// A name with a capital is a header.
fn fact(bytes: &[u8], name: &str) -> Option<String> {
    assert_eq!(differential::compare_with_sipx(bytes), Ok(true));
    differential::compare_with_rsip(bytes).unwrap();
    let message = Message::parse(bytes.to_vec().into()).ok()?;
    let key = |uri: &str| Identity::parse(uri).map_or("no identity".into(), |id| id.key().into());
    let credentials = || digest::Parameters::parse(message.header(Header::Authorization)?);
    Some(match name.split_once('.').unwrap_or((name, "")) {
        ("start", _) => match message.status() {
            Some(status) => status.code().to_string(),
            None => format!("{} {}", message.method_name(), message.uri()),
        },
        ("target", _) => key(message.uri()),
        ("tel", _) => Identity::parse(message.uri()).ok()?.as_tel()?.key().into(),
        ("to", _) => key(message.address(Header::To)?.uri),
        ("cseq", _) => message.cseq().to_string(),
        ("hops", _) => message.list(Header::Via).count().to_string(),
        ("branches", _) => joined(message.list(Header::Via), |via| {
            parameter(split_parameters(via).1, "branch").unwrap_or("none").into()
        }),
        ("expiry", _) => {
            let contacts = Vec::from_iter(message.addresses(Header::Contact));
            joined(0..contacts.len().max(1), |i| {
                message
                    .expires(contacts.get(i))
                    .map_or("none".into(), |seconds| seconds.to_string())
            })
        }
        ("length", _) => message.body().len().to_string(),
        ("hex", _) => hex::encode(message.body()),
        ("parts", _) => joined(body::parts(&message), |part| {
            format!("{} {}", part.content_type, part.content.len())
        }),
        ("reginfo", _) => reginfo(message.body())?,
        ("algorithm", _) => credentials()?.algorithm()?.name().into(),
        ("digest", parameter) => credentials()?.get(parameter).into(),
        ("charging", parameter) => message.charging_parameter(parameter)?.into(),
        ("list", header) => joined(message.list(Header::parse(header)), String::from),
        ("name", header) => {
            message.address(Header::parse(header))?.display_name()?.escape_default().to_string()
        }
        ("tag", header) => message.tag(Header::parse(header)).unwrap_or_default().into(),
        ("To" | "From" | "Contact" | "P-Asserted-Identity", _)
        | ("Route" | "Record-Route" | "Path", _) => {
            joined(message.addresses(Header::parse(name)), address)
        }
        _ => message
            .all_lines()
            .find(|(other, _)| other.eq_ignore_ascii_case(name))
            .unwrap_or_default()
            .1
            .into(),
    })
}

fn joined<T>(items: impl IntoIterator<Item = T>, show: impl Fn(T) -> String) -> String {
    items.into_iter().map(show).collect::<Vec<_>>().join(", ")
}

/// Not in SIP's own syntax, so that text which was never split cannot pass.
fn address(address: Address) -> String {
    let name = address.display_name().map(|name| format!("({name}) ")).unwrap_or_default();
    format!("{name}<{}>{}", address.uri, spaced(&address.parameters()))
}

fn spaced(parameters: &[(String, Option<String>)]) -> String {
    let shown = parameters.iter().map(|(name, value)| match value {
        Some(value) => format!(" {name}={value}"),
        None => format!(" {name}"),
    });
    shown.collect()
}

fn reginfo(bytes: &[u8]) -> Option<String> {
    let Reginfo { version, is_full, registrations } = Reginfo::read(bytes, NOW).ok()?;
    let mut text = format!("{version} {}", if is_full { "full" } else { "partial" });
    for registration in registrations {
        text += &format!(", {} {}", registration.aor.key(), registration.state.name());
        for (contact, ending) in registration.contacts {
            let state = if ending.is_some() { "terminated" } else { "active" };
            let event = ending.map_or(contact.event.name(), Ending::name);
            let left = contact.expires_at.seconds_left(NOW);
            let left = if left == u32::MAX { "unlimited".into() } else { format!("{left}s") };
            let age = NOW.since(contact.registered_at).as_secs();
            let age = if age == 0 { String::new() } else { format!(" age={age}s") };
            let parameters = spaced(&contact.parameters);
            text += &format!(" [{} {state} {event} {left}{age}{parameters}]", contact.uri);
        }
    }
    Some(text)
}

#[test]
#[ignore = "needs ../shared"]
fn captured_messages() {
    check("samples/sip", "", SIP, fact);
}

#[test]
#[ignore = "needs ../shared"]
fn ims_messages() {
    check("samples/ims-messages", "", IMS, fact);
}

#[test]
#[ignore = "needs ../shared"]
fn valid_messages_of_rfc_4475() {
    let table = TORTURE
        .replace("{odd}", "1_unusual.URI~(to-be!sure)&isn't+it$/crazy?,/;;*")
        .replace("{really}", &"really".repeat(20))
        .replace("{caller}", &"amazinglylongcallername".repeat(5))
        .replace("{982}", &"982".repeat(50));
    check("samples/rfc4475", "", &table, fact);
}

#[test]
#[ignore = "needs ../shared"]
fn reginfo_documents() {
    check("samples/reginfo", "", REGINFO, |bytes, _| reginfo(bytes));
}

#[test]
#[ignore = "needs ../shared"]
fn notifications_of_kamailio() {
    let tags = r#"q=0.000 +g.3gpp.smsip +sip.instance="<urn:gsma:imei:35000000-000000-0>""#;
    check("peers/kamailio/captures", "notify_", &KAMAILIO.replace("{tags}", tags), fact);
}
