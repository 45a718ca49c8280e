"""Table 7.6.1 of TS 29.328, and what it gives for the full user of `users.yaml`."""

import locations
from environment import DOMAIN, LOOPBACK
from sh_data import Leaves, under

ALICE = f"sip:alice@{DOMAIN}"
TEL = "tel:+15550100123"
MOBILE = f"sip:mobile@{DOMAIN}"
DESKS = f"sip:desk!.*!@{DOMAIN}"
CONFERENCE = f"sip:conference@{DOMAIN}"
CHAT = f"sip:chat!.*!@{DOMAIN}"
IMPI = f"alice@{DOMAIN}"
SERVER = f"sip:tas.{DOMAIN}"
SCSCF = f"sip:scscf@{LOOPBACK}"
# In the order of provisioning, each with its IdentityType.
UNBARRED = {
    ALICE: "0",
    TEL: "0",
    MOBILE: "0",
    f"sip:home@{DOMAIN}": "0",
    DESKS: "3",
    CONFERENCE: "1",
    CHAT: "2",
}

# What can be pulled with each kind of key.
BY_IMPU = [0, *range(10, 18), 19, *range(21, 25), *range(26, 36)]
BY_PSI = [0, 10, 12, 13, 16, 18, 19]
BY_MSISDN = [10, 14, 15, 16, 17, 21, 24, 26, 27, 28, 30, 32, 34, 35]


def all_identities(parent: str) -> Leaves:
    return under(
        parent,
        {
            "IMSPublicIdentity": list(UNBARRED),
            "E4/EnhancedIMSPublicIdentifiers/IMSPublicIdentity": list(UNBARRED),
            "E4/EnhancedIMSPublicIdentifiers/IdentityType": list(UNBARRED.values()),
        },
    )


def forwarding(number: int, target: str) -> Leaves:
    return under(
        "RepositoryData",
        {
            "ServiceIndication": "forwarding",
            "SequenceNumber": number,
            "ServiceData/target": target,
        },
    )


# With 14 and 15 for the PS domain.
FULL: dict[int, Leaves] = {
    0: forwarding(0, "desk"),
    10: all_identities("PublicIdentifiers"),
    11: {"IMS/IMSUserState": ["1"]},
    12: {"IMS/SCSCFName": [SCSCF]},
    13: under(
        "IMS/IFCs/InitialFilterCriteria",
        {
            "Priority": 5,
            "TriggerPoint/ConditionTypeCNF": 0,
            "TriggerPoint/SPT/ConditionNegated": 0,
            "TriggerPoint/SPT/Group": 0,
            "TriggerPoint/SPT/Method": "INVITE",
            "ApplicationServer/ServerName": SERVER,
            "ApplicationServer/DefaultHandling": 1,
            "ApplicationServer/ServiceInfo": "gold",
        },
    ),
    14: locations.served("ps", "eps", "twan", "5gs"),
    15: {"PSUserState": ["1"], "E4/EPSUserState": ["4"], "E7/Sh-5GSUserState": ["6"]},
    16: under(
        "IMS/ChargingInformation",
        {
            "PrimaryEventChargingFunctionName": f"aaa://ecf1.{DOMAIN}",
            "SecondaryEventChargingFunctionName": f"aaa://ecf2.{DOMAIN}",
            "PrimaryChargingCollectionFunctionName": f"aaa://ccf1.{DOMAIN}",
            "SecondaryChargingCollectionFunctionName": f"aaa://ccf2.{DOMAIN}",
        },
    ),
    17: {"PublicIdentifiers/MSISDN": ["15550100123"]},
    18: {"IMS/E1/PSIActivation": ["1"]},
    19: under("IMS/E2/DSAI", {"DSAI-Tag": "night", "DSAI-Value": 1}),
    21: {"IMS/E3/ServiceLevelTraceInfo": ["<trace depth='1'/> & more"]},
    22: under(
        "IMS/E3",
        {
            "IPv4Address": "203.0.113.7",
            "IPv6Prefix": "2001:db8:7::/64",
            "IPv6InterfaceIdentifier": "::7",
        },
    ),
    23: {"IMS/E3/ServicePriorityLevel": ["2"]},
    24: under(
        "IMS/E3/SMSRegistrationInfo",
        {"IP-SM-GW-Number": "15550102", "E1/SCAddress": "15550103"},
    ),
    26: under(
        "E3/TADSinformation",
        {
            "IMSVoiceOverPSSessionSupport": 1,
            "RATtype": 1004,
            "E1/LastUEActivityTime": "2020-01-02T03:04:05Z",
            "E2/AccessType": 1,
        },
    ),
    27: {"IMS/E4/STN-SR": ["15550101"]},
    28: {"IMS/E4/UE-SRVCC-Capability": ["1"]},
    29: under(
        "IMS/E4/ExtendedPriority",
        {"PriorityNamespace": ["ets", "wps"], "PriorityLevel": ["1", "3"]},
    ),
    30: {"IMS/E4/CSRN": ["15550104"]},
    31: under(
        "IMS/E5/ReferenceLocationInformation",
        {"AccessType": "ADSL", "AccessInfo": "dsl-location", "AccessValue": "line-7"},
    ),
    32: {"E5/IMSI": ["001010000000001"]},
    33: {"E5/IMSPrivateUserIdentity": [IMPI]},
    34: {"E6/IMEISV": ["3500000000000101"]},
    # The schema lacks this seventh extension and lets anything pass in its place, so
    # only this line checks the element's name, depth and value.
    35: {"IMS/E7/UE-5G-SRVCC-Capability": ["0"]},
}
FULL_IN_CS = FULL | {14: locations.served("cs"), 15: {"CSUserState": ["2"]}}

# Even a bare user has an identity and a state.
BARE: dict[int, Leaves] = {
    10: {"PublicIdentifiers/IMSPublicIdentity": [ALICE]},
    11: {"IMS/IMSUserState": ["0"]},
}


def merged(data: dict[int, Leaves], references: list[int]) -> Leaves:
    return {path: texts for each in references for path, texts in data[each].items()}
