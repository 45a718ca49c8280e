"""Importing workbooks that openpyxl wrote, and the APNs of other HSSs."""

import json
import sqlite3
from contextlib import closing

import pytest
from openpyxl import Workbook

from importing import OPC, K, imported, sizes, state


def workbook(path, *rows):
    book = Workbook()
    book.active.append(["Delivery note for the SIM cards"])
    sheet = book.create_sheet("Cards")
    for row in (["Order 17"], [], [None, "IMSI", "MSISDN", "Ki", "OPc", "AMF"], *rows):
        sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_gives_what_its_csv_gives(regent, tmp_path):
    rows = [
        [None, "001010000000001", "+1 555-0100", K, OPC, "8000"],
        [],
        [None, 262019876543210, 4915112345678, K.upper(), OPC, 8000],
    ]
    first = imported(regent, workbook(tmp_path / "sims.xlsx", *rows))
    table = tmp_path / "sims.csv"
    table.write_text(
        f"imsi,msisdn,k,opc\n001010000000001,15550100,{K},{OPC}\n262019876543210,4915112345678,{K},{OPC}\n"
    )
    assert sizes(first) == (2, 1, 0)
    assert imported(regent, table) == first


@pytest.mark.parametrize(
    ("imsi", "k", "cause"),
    [
        (1010000000001, K, 'column IMSI: "1010000000001" has 13 digits'),
        ("001010000000001", 1.1e31, "column Ki: a spreadsheet has rounded it"),
    ],
)
def test_what_a_spreadsheet_has_damaged_is_named(regent, tmp_path, imsi, k, cause):
    result = regent.command(
        "import", workbook(tmp_path / "sims.xlsx", [None, imsi, None, k, OPC])
    )
    assert f'sheet "Cards", row 4, {cause}' in result.stderr
    assert sizes(state(regent)) == (0, 0, 0)


def assert_has_the_packet_service(network):
    (profile,) = network["data_profiles"]
    (sim,) = network["subscribers"][0]["private_identities"]
    assert sim["data_profile"] == profile.pop("id")
    assert sim["static_addresses"] == {"internet": {"ipv4": "10.45.0.2"}}
    internet = {
        "name": "internet",
        "qci": 7,
        "pdn_type": "ipv4",
        "arp": {"priority": 3, "may_preempt": True, "may_be_preempted": False},
        "ambr": {"up": 5000, "down": 6_000_000},
        "pgw": "192.0.2.9",
    }
    assert profile == {
        "ambr": {"up": 20_000_000, "down": 1_000_000_000},
        "apns": [internet, {"name": "ims", "qci": 5, "pdn_type": "ipv4v6"}],
        "tau_timer": 720,
    }


def test_the_sessions_of_open5gs_become_a_data_profile(regent, tmp_path):
    def ambr(*rates):
        return {
            way: {"value": value, "unit": unit}
            for way, (value, unit) in zip(("uplink", "downlink"), rates, strict=True)
        }

    # Open5GS counts PDN types from 1, and has 1 for off and 2 for on.
    arp = {"pre_emption_capability": 2, "pre_emption_vulnerability": 1}
    internet = {
        "name": "internet",
        "type": 1,
        "qos": {"index": 7, "arp": arp | {"priority_level": 3}},
        "ambr": ambr((5, 1), (6, 2)),
        "ue": {"ipv4": "10.45.0.2"},
        "smf": {"ipv4": "192.0.2.9"},
    }
    ims = {"name": "ims", "type": 3, "qos": {"index": 5}}
    subscriber = {
        "imsi": "001010000000001",
        "security": {"k": K, "opc": OPC},
        "ambr": ambr((20, 2), (1, 3)),
        "subscribed_rau_tau_timer": 12,
        "slice": [{"sst": 1, "session": [internet, ims]}],
    }
    export = tmp_path / "subscribers.json"
    export.write_text(json.dumps(subscriber))
    assert_has_the_packet_service(imported(regent, export))


def test_the_apns_of_pyhss_become_a_data_profile(regent, tmp_path):
    with closing(sqlite3.connect(tmp_path / "hss.db")) as db:
        db.executescript(
            f"""
            CREATE TABLE auc AS SELECT CAST(1 AS INTEGER) auc_id, '{K}' ki, '{OPC}' opc, '8000' amf, 101 sqn, '001010000000001' imsi;
            CREATE TABLE ims_subscriber AS SELECT 1 ims_subscriber_id, '15550001' msisdn, imsi, NULL ifc_path, NULL scscf FROM auc;
            CREATE TABLE subscriber AS SELECT 4 subscriber_id, imsi, auc_id, 1 enabled, 2 default_apn, '1,2' apn_list,
                20000000 ue_ambr_ul, 1000000000 ue_ambr_dl, 720 subscribed_rau_tau_timer FROM auc;
            CREATE TABLE apn (apn_id INTEGER, apn, ip_version, qci, arp_priority, arp_preemption_capability,
                arp_preemption_vulnerability, apn_ambr_ul, apn_ambr_dl, pgw_address);
            INSERT INTO apn VALUES (1, 'ims', 2, 5, 8, 0, 1, 0, 0, NULL), (2, 'internet', 0, 7, 3, 1, 0, 5000, 6000000, '192.0.2.9');
            CREATE TABLE subscriber_routing (subscriber_id INTEGER, apn_id INTEGER, ip_address);
            INSERT INTO subscriber_routing VALUES (4, 2, '10.45.0.2');
            """
        )
    assert_has_the_packet_service(imported(regent, tmp_path / "hss.db"))
