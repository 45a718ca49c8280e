//! Importing CSV. `tests/peers/test_import.py` has xlsx and the samples.

use serde_json::{Value, json};

use crate::support::{
    cx::Cscf,
    phone::Phone,
    sim::{K, OP, OPC},
    *,
};

const IMSI: &str = "001010000000077";

fn clean() -> String {
    format!(
        "imsi,msisdn,ki,opc,sqn,display name,iccid\n{IMSI},15550177,{K},{OPC},4096,José Muñoz,8900\n"
    )
}

fn expected() -> Value {
    let shown = |uri| json!({"uri": uri, "service_profile": "default", "barred": false, "display_name": "José Muñoz"});
    json!({
        "id": IMSI,
        "msisdns": ["15550177"],
        "private_identities": [{
            "id": format!("{IMSI}@ims.example.org"),
            "imsi": IMSI,
            "aka": {"k": K, "opc": OPC, "amf": "8000", "sqn": 4096},
        }],
        "public_identities": [
            {"uri": format!("sip:{IMSI}@ims.example.org"), "service_profile": "default", "barred": true},
            shown("sip:+15550177@ims.example.org"),
            shown("tel:+15550177"),
        ],
    })
}

#[tokio::test]
async fn an_imported_sim_authenticates_and_importing_again_changes_nothing() {
    let (lab, mut cscf) = Cscf::start().await;
    let before = lab.exported().await;
    let dry = lab.import("dry_run=true", clean()).await;
    assert_eq!(
        (dry.counts(), &dry.json["stored"], lab.exported().await),
        ([1, 0, 0, 0], &json!(false), before)
    );

    let first = lab.import("", clean()).await;
    assert_eq!((first.counts(), &first.json["unused_columns"]), ([1, 0, 0, 0], &json!([])));
    assert_eq!(lab.revealed(IMSI).await, expected());
    let private = format!("{IMSI}@ims.example.org");
    assert_eq!(cscf.next_sqn((&private, "tel:+15550177")).await, 4128);

    let head = || lab.sql("SELECT CAST(max(version) AS TEXT) FROM versions");
    let position = head().await.unwrap();
    assert_eq!(lab.import("", clean()).await.counts(), [0, 0, 1, 0]);
    assert_eq!(head().await.unwrap(), position);
    assert_eq!(cscf.next_sqn((&private, "tel:+15550177")).await, 4160);
}

#[tokio::test]
async fn a_table_means_the_same_however_it_was_saved() {
    let lab = Lab::start().await;
    let text = clean();
    let utf16 = |order: fn(u16) -> [u8; 2], mark| {
        format!("{mark}{text}").encode_utf16().flat_map(order).collect()
    };
    let mut files: Vec<Vec<u8>> = vec![
        utf16(u16::to_le_bytes, "\u{feff}"),
        utf16(u16::to_be_bytes, "\u{feff}"),
        utf16(u16::to_le_bytes, ""),
        text.chars().map(|c| c as u8).collect(),
    ];
    let others = [
        format!("\u{feff}{text}"),
        format!("sep=;\n{}", text.replace(',', ";")),
        format!("SIM order 17, IMSI range A\n\nIMSI\n,,,\n{text}\n,,\n\n"),
        format!("# {text}# the end"),
        text.replace(',', "\t"),
        text.replace(',', "|"),
        text.replace(',', " , "),
        text.replace('\n', "\r\n"),
        text.replace('\n', "\r"),
        text.trim_end().into(),
        text.replace("imsi,", "Label,Number,User,password,imsi,")
            .replace(IMSI, &format!("#1,1,ann,NULL,{IMSI}")),
        text.replace("imsi,msisdn,ki,opc,sqn", "IMSI,Phone Number,K (hex),OP_c,SQN"),
        text.replace("15550177", "+1 555-0177"),
        text.replace("15550177", "\"15,550,177\""),
        text.replace("15550177", "15550177.0"),
        text.replace(IMSI, &format!("\"=\"\"{IMSI}\"\"\"")),
        text.replace(IMSI, &format!("'{IMSI}")),
        text.replace(K, &format!("0x{}", K.to_uppercase())),
        text.replace("4096", "000000001000"),
        text.replace("opc", "op").replace(OPC, OP),
    ];
    files.extend(others.map(String::into_bytes));
    for file in files {
        let shown = String::from_utf8_lossy(&file).into_owned();
        let answer = lab.import("", file).await;
        assert_eq!(
            (answer.status, lab.revealed(IMSI).await),
            (200, expected()),
            "{shown}: {}",
            answer.text
        );
        lab.ok("DELETE", &format!("/v1/subscribers/{IMSI}"), "").await;
    }
}

#[tokio::test]
async fn damage_is_named_by_row_and_column_and_holds_everything_back() {
    let lab = Lab::start().await;
    let before = lab.exported().await;
    let short = &K[1..];
    for (row, cause) in [
        (
            format!("1.01E+12,2,{K},,{OPC},"),
            "column IMSI: a spreadsheet has rounded it to \"1.01E+12\"",
        ),
        (format!("1010000000078,2,{K},,{OPC},"), "column IMSI: \"1010000000078\" has 13 digits"),
        (format!("{K},2,{K},,{OPC},"), "column IMSI: the value is not an IMSI"),
        (
            format!("001010000000078,\"1,56E+10\",{K},,{OPC},"),
            "column MSISDN: a spreadsheet has rounded",
        ),
        (
            format!("001010000000078,2,{short},,{OPC},"),
            "column Ki: it has 31 hexadecimal digits, and needs 32",
        ),
        (
            format!("001010000000078,2,O{short},,{OPC},"),
            "column Ki: it has characters that are not hexadecimal",
        ),
        ("001010000000078,2,,,,".into(), "column Ki: it is empty"),
        (format!("001010000000078,2,{K},,,"), "column OPc: a new k needs opc or op"),
        (
            format!("001010000000078,2,{K},{OPC},{OPC},"),
            "column OPc: opc does not follow from k and op",
        ),
        (
            format!("001010000000078,2,{K},,{OPC},gold"),
            "column Profile: there is no service profile gold",
        ),
        (format!("{IMSI},2,{K},,{OPC},"), "column IMSI: IMSI 001010000000077 is also in row 2"),
        (format!("001010000000078,+1,{K},,{OPC},"), "column MSISDN: MSISDN 1 is also in row 2"),
        (
            format!("001010000000078,15550100,{K},,{OPC},"),
            "column MSISDN: MSISDN 15550100 belongs to subscriber alice",
        ),
    ] {
        for end in ["\n", "\r\n", "\r"] {
            let file = format!("IMSI,MSISDN,Ki,OP,OPc,Profile\n{IMSI},1,{K},{OP},,Basic\n\n{row}")
                .replace('\n', end);
            let answer = lab.import("", file).await;
            answer.assert_refused(422, &format!("row 4, {cause}"));
            assert_eq!(answer.json["summary"]["invalid"], 1);
            assert!(!answer.text.contains(short) && !answer.text.contains(OPC), "{}", answer.text);
        }
    }
    for (file, cause) in [
        (format!("imsi,k,OP/OPc\n{IMSI},{K},{OPC}").into_bytes(), "may be OP or OPc"),
        (format!("imsi,k,ki\n{IMSI},{K},{K}").into(), "both look like k"),
        (format!("{IMSI},{K},{OPC}").into(), "no row has headings"),
        (format!("imsi,note\n{IMSI},a,b").into(), "row 2: it has 3 cells"),
        (
            format!("imsi,note\n{IMSI},\"open\n001010000000078,lost\n").into(),
            "row 2: a quote is never closed",
        ),
        (
            format!("imsi,note\n{IMSI},\"5 inch\n001010000000078,7\"\n").into(),
            "row 2: a quote is never closed",
        ),
        (b"user,password\nzed,caf\xe9".into(), "column password: the file is not UTF-8"),
        (format!("imsi,profile,ki,opc\n{IMSI},{K},{OPC}").into(), "row 2: it has 3 cells"),
        (
            format!("id,imsi\nz,{IMSI}\nz,{IMSI}").into(),
            "row 3, column imsi: IMSI 001010000000077 is also in row 2",
        ),
        (
            format!("imsi,k,opc,sqn\n{IMSI},{K},{OPC},1920\n001010000000078,{K},{OPC},1a20").into(),
            "--map sqn_hex",
        ),
        (
            b"user,display name\na,Zo\xc3\xab\nb,Jos\xc3\xa9\xff".into(),
            "row 3, column display name: it has a character that was damaged",
        ),
        ("msisdn\n1001/1002".into(), "looks like two numbers"),
        ("user,password\nzed,1.23457E+11".into(), "column password: a spreadsheet has rounded it;"),
        ("imsi,ki\n".into(), "has no subscriber"),
        ("\n".into(), "the file is empty"),
        ("subscribers: []".into(), "use regent apply"),
        (b"PK\x03\x04 and no more".into(), "not an xlsx workbook"),
    ] {
        lab.import("", file).await.assert_refused(422, cause);
    }
    assert_eq!(lab.exported().await, before);
}

#[tokio::test]
async fn skip_invalid_stores_the_rest_of_a_file_of_many_batches() {
    let lab = Lab::start().await;
    let number = |n: u32| if n == 1100 { 7 } else { n };
    let imsi = |n: u32| if n % 400 == 399 { "1".into() } else { format!("00102{n:010}") };
    let rows: String = (0..1200).map(|n| format!("{},4930{}\n", imsi(n), number(n))).collect();
    let file = format!("imsi,msisdn\n{rows}");
    let answer = lab.import("skip_invalid=true", file.clone()).await;
    assert_eq!(answer.counts(), [1196, 0, 0, 4]);
    let places: Vec<_> =
        answer.json["errors"].as_array().unwrap().iter().map(|error| &error["place"]).collect();
    assert_eq!(places, ["row 401", "row 801", "row 1102", "row 1201"]);
    assert_eq!(lab.identity("tel:49307").await["subscriber"], "001020000000007");
    assert_eq!(lab.exported().await["subscribers"].as_array().unwrap().len(), 1198);
    assert_eq!(lab.import("skip_invalid=true", file).await.counts(), [0, 0, 1196, 4]);
}

#[tokio::test]
async fn map_settles_what_the_headings_do_not() {
    let lab = Lab::start().await;
    let row = format!("{IMSI};{K};{OP};junk");
    for (map, heading) in [
        ("imsi=Card,k=Code 1,op=OP/OPc,amf=", "Card;Code 1;OP/OPc;AMF\n"),
        ("Card=imsi,Code 1=ki,op=OPc", "Card;Code 1;OPc;Note\n"),
        ("imsi=1,k=2,op=3", ""),
    ] {
        assert_eq!(
            lab.import(&format!("map={map}&profile=basic"), format!("{heading}{row}"))
                .await
                .counts(),
            [1, 0, 0, 0]
        );
        let made = lab.revealed(IMSI).await;
        assert_eq!(made["private_identities"][0]["aka"]["opc"], OPC);
        let only = json!([{"uri": format!("sip:{IMSI}@ims.example.org"), "service_profile": "basic", "barred": false}]);
        assert_eq!(made["public_identities"], only);
        lab.ok("DELETE", &format!("/v1/subscribers/{IMSI}"), "").await;
    }
    lab.import("map=imsi=Nowhere", clean()).await.assert_refused(422, "needs a column of the file");
    lab.import("profile=gold", clean()).await.assert_refused(422, "no service profile gold");
}

#[tokio::test]
async fn a_row_adds_to_a_stored_subscriber_and_keeps_what_it_does_not_name() {
    let lab = Lab::start().await;
    lab.register_quietly(BOB, 600, "").await;
    let before = lab.revealed("bob").await;
    assert_eq!(
        lab.import("", "imsi,msisdn\n001010000000001,15550101").await.counts(),
        [0, 0, 1, 0]
    );
    assert_eq!(lab.import("", "imsi,password\n001010000000001,new").await.counts(), [0, 1, 0, 0]);
    let mut wanted = before.clone();
    wanted["private_identities"][0]["password"] = "new".into();
    assert_eq!((lab.revealed("bob").await, lab.state(BOB).await), (wanted, "registered".into()));
    assert_eq!(lab.get("/v1/service-profiles/default").await.status, 404);

    let (data, renumbered) =
        (format!("/v1/identities/{BOB}/repository-data/x"), "imsi,msisdn\n001010000000001,4930123");
    lab.ok("PUT", &data, "<a/>").await;
    assert_eq!(lab.import("", renumbered).await.counts(), [0, 1, 0, 0]);
    assert_eq!(lab.identity("tel:+4930123").await["service_profile"], "basic");
    let moved = lab.get("/v1/identities/sip:+4930123@ims.example.org/repository-data/x").await;
    assert_eq!(moved.status, 200);
    assert_eq!(lab.get("/v1/identities/tel:+15550101").await.status, 404);

    let stranger = format!("id,imsi\nalice,{IMSI}");
    lab.import("", stranger)
        .await
        .assert_refused(422, "column id: subscriber alice exists, with other identities");
}

#[tokio::test]
async fn a_user_with_a_password_registers_and_rows_with_one_id_are_one_subscriber() {
    let lab = Lab::start().await;
    let file = b"id,username,password,number\nzed,zed,caf\xe9,4930\nzed,tablet,other,4930\n";
    assert_eq!(lab.import("encoding=latin1", *file).await.counts(), [1, 0, 0, 0]);
    let phone = Phone::new(&lab, "sip:zed@ims.example.org", "zed@ims.example.org", "café");
    assert_eq!(phone.register("").await.status(), 200);
    assert_eq!(
        lab.revealed("zed").await["private_identities"][1],
        json!({"id": "tablet@ims.example.org", "password": "other"})
    );
}

#[tokio::test]
async fn rows_whose_ids_differ_only_in_what_is_rewritten_are_not_one_subscriber() {
    let lab = Lab::start().await;
    let file =
        "id,username,password\nA Lee,ann,one\nA Lee,tablet,two\nA/Lee,lee,three\nA-Lee,al,four\n";
    let answer = lab.import("skip_invalid=true", file).await;
    assert_eq!(answer.counts(), [1, 0, 0, 2]);
    assert_eq!(answer.json["errors"][0]["detail"], "id A-Lee is also in row 2");
    assert_eq!(lab.revealed("A-Lee").await["private_identities"].as_array().unwrap().len(), 2);
}

#[tokio::test]
async fn the_user_db_of_srsepc_has_no_heading() {
    let (lab, mut cscf) = Cscf::start().await;
    let file = format!(
        "# Kept in the format: \"Name,Auth,IMSI,Key,OP_Type,OP/OPc,AMF,SQN,QCI,IP_alloc\"\n# IMSI: of the UE\n\
         a,mil,{IMSI},{K},op,{OP},8000,100000000020,7,dynamic\nb,xor,001010000000078,{K},opc,{OPC},8000,0,7,dynamic\n"
    );
    let answer = lab.import("skip_invalid=true", file).await;
    let fault = json!({"place": "row 4", "column": "Auth", "detail": "the SIM uses xor, and Regent has only Milenage"});
    assert_eq!((answer.counts(), &answer.json["errors"][0]), ([1, 0, 0, 1], &fault));
    let private = format!("{IMSI}@ims.example.org");
    assert_eq!(cscf.next_sqn((&private, &format!("sip:{private}"))).await, 0x1000_0000_0040);
}

#[tokio::test]
async fn a_row_undoes_nothing_that_an_operator_has_decided() {
    let lab = Lab::start().await;
    let subscriber = |identities: &str| {
        format!(
            "subscribers: [{{id: z, msisdns: ['4930'], private_identities: [{{id: z, imsi: '{IMSI}'}}], public_identities: [{identities}]}}]"
        )
    };
    let suspended = "{uri: 'tel:+4930', service_profile: basic, barred: true, implicit_set: home}";
    let mixed = "{uri: 'sip:a@x', service_profile: basic, display_name: A}, {uri: 'sip:b@x', service_profile: business}";
    for identities in [mixed, suspended] {
        lab.apply(&subscriber(identities)).await;
        assert_eq!(
            lab.import("", format!("imsi,msisdn\n{IMSI},4930")).await.counts(),
            [0, 0, 1, 0]
        );
        assert_eq!(
            lab.import("", lab.get("/v1/export?format=csv").await.text).await.counts(),
            [0, 0, 3, 0]
        );
    }
    lab.import("", format!("imsi,msisdn,profile\n{IMSI},4940123,business")).await;
    let moved = |uri| json!({"uri": uri, "service_profile": "business", "barred": true, "implicit_set": "home"});
    assert_eq!(
        lab.revealed("z").await["public_identities"],
        json!([moved("tel:+4940123"), moved("sip:+4940123@ims.example.org")])
    );
}

#[tokio::test]
async fn a_vendors_file_and_then_the_numbers_give_what_one_file_gives() {
    let lab = Lab::start().await;
    let vendor = format!(
        "*HEADER\nCustomer: A, B\nQuantity: 1\nVar_Out: ICCID/IMSI/KI/OPC/SQN\n8900 {IMSI}  {K} {OPC} 4096\n"
    );
    assert_eq!(lab.import("", vendor).await.counts(), [1, 0, 0, 0]);
    assert_eq!(
        lab.import("", format!("imsi,msisdn,display name\n{IMSI},15550177,José Muñoz"))
            .await
            .counts(),
        [0, 1, 0, 0]
    );
    assert_eq!(lab.revealed(IMSI).await, expected());
}
