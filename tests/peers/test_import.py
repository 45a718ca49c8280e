"""Importing workbooks that openpyxl wrote."""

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
