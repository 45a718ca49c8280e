"""A location with every element for each access, and where Sh-Data has to show it."""

from datetime import UTC, datetime

from sh_data import Leaves, under

# So long ago that the age is at its limit, whenever the test runs.
OBSERVED_AT = datetime(2020, 1, 1, tzinfo=UTC).isoformat()
LONGEST_AGE = 32767
# A CS or PS location has one of these three.
AREAS = {
    "CellGlobalId": "APEQAAEAAg==",
    "ServiceAreaId": "APEQAAEAAw==",
    "LocationAreaId": "APEQAAE=",
}
PARENTS = {
    "cs": "CSLocationInformation",
    "ps": "PSLocationInformation",
    "eps": "E4/EPSLocationInformation",
    "twan": "E5/TWANLocationInformation",
    "5gs": "E7/Sh-5GSLocationInformation",
}
# The values differ between the accesses, so that a mix-up shows. No DaylightSavingTime
# is 2: the schema lists that value, but also sets a maximum of 1.
ELEMENTS = {
    "cs": {
        "LocationNumber": "BBNRVRAA",
        "GeographicalInformation": "EAAAAQAAAQE=",
        "GeodeticInformation": "ARAAAAEAAAEBAQ==",
        "VLRNumber/Address": "kVFVEAAB",
        "MSCNumber/Address": "kVFVEAAC",
        "E1/UserCSGInformation/CSGId": "AAAAIA==",
        "E2/E-UTRANCellGlobalId": "APEQAAABAQ==",
        "E2/TrackingAreaId": "APEQAQE=",
        "E3/LocalTimeZone/TimeZone": "+4",
        "E3/LocalTimeZone/DaylightSavingTime": "0",
    },
    "ps": {
        "RoutingAreaId": "APEQAAEH",
        "GeographicalInformation": "EAAAAgAAAgI=",
        "GeodeticInformation": "ARAAAAIAAAICAg==",
        "SGSNNumber/Address": "kVFVEAAD",
        "E1/UserCSGInformation/CSGId": "AAAAQA==",
        "E2/VisitedPLMNID": "00102",
        "E2/LocalTimeZone/TimeZone": "+8",
        "E2/LocalTimeZone/DaylightSavingTime": "1",
        "E2/RATtype": "1000",
    },
    "eps": {
        "E-UTRANCellGlobalId": "APEQAAADAw==",
        "TrackingAreaId": "APEQAwM=",
        "GeographicalInformation": "EAAAAwAAAwM=",
        "GeodeticInformation": "ARAAAAMAAAMDAw==",
        "MMEName": "mme.example.org",
        "UserCSGInformation/CSGId": "AAAAYA==",
        "E1/VisitedPLMNID": "00103",
        "E1/LocalTimeZone/TimeZone": "-20",
        "E1/LocalTimeZone/DaylightSavingTime": "1",
        "E2/RATtype": "1004",
    },
    "twan": {
        "TWAN-SSID": "Café & <bar>",
        "TWAN-BSSID": "00-00-5E-00-53-01",
        "TWAN-PLMNID": "001004",
        "CivicAddress": "R0IDBkxvbmRvbg==",
        "TWANOperatorName": "wlan.example.org",
        "LocalTimeZone/TimeZone": "+12",
        "LocalTimeZone/DaylightSavingTime": "0",
        "LogicalAccessID": "line-4",
    },
    "5gs": {
        "NRCellGlobalId": "00105000000005",
        "E-UTRANCellGlobalId": "APEQAAAFBQ==",
        "TrackingAreaId": "APEQBQU=",
        "GeographicalInformation": "EAAABQAABQU=",
        "AMFAddress": "amf.example.org",
        "SMSFAddress": "smsf.example.org",
        "VisitedPLMNID": "00105",
        "LocalTimeZone/TimeZone": "+22",
        "LocalTimeZone/DaylightSavingTime": "1",
        "RATtype": "1006",
    },
}


def _elements(access: str, area: str) -> dict[str, str]:
    return ELEMENTS[access] | ({area: AREAS[area]} if access in ("cs", "ps") else {})


def reported(area: str = "CellGlobalId") -> dict:
    """The `locations` of a mobile state, which names elements without their paths."""
    return {
        access: {
            "observed_at": OBSERVED_AT,
            "elements": {
                path.removesuffix("/Address").rpartition("/")[2]: value
                for path, value in _elements(access, area).items()
            },
        }
        for access in PARENTS
    }


def served(*accesses: str, area: str = "CellGlobalId") -> Leaves:
    leaves = {}
    for access in accesses:
        age = {} if access == "twan" else {"AgeOfLocationInformation": LONGEST_AGE}
        leaves |= under(PARENTS[access], _elements(access, area) | age)
    return leaves
