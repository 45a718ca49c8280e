"""Every Data-Reference that allows it is subscribed to, and its PNRs are checked."""

import pytest

import references as table
from environment import DOMAIN
from references import ALICE, BARE, CHAT, CONFERENCE, DESKS, FULL, IMPI, merged
from regent import identity_path
from scim import SUCCESS
from sh_data import leaves_of
from users import DEVICE, NOTIF_EFF, keys, node

pytestmark = pytest.mark.keeps_documents

# Those that can be subscribed to before the data exists.
BEFOREHAND = [10, 11, 12, 13, 16, 21, 22, 23, 28, 29, 33, 35]
REACHABILITY = 25
WILDCARDED_PSI, WILDCARDED_IMPU = 634, 636


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with node(tmp_path_factory.mktemp("notifications")) as users:
        yield users


@pytest.fixture
def users(running):
    """A subscription ends with its subscriber, so no test hears of another's."""
    running.scim.user = ALICE
    yield running
    subscriptions = running.regent.identity(running.scim.user)["sh_subscriptions"]
    running.regent.rest("DELETE", "/v1/subscribers/alice")
    if subscriptions:
        deleted = "E2/DeletedIdentities/IMSPublicIdentity"
        assert deleted in notified(running), "a PNR that the test did not expect"


def subscribe(users, references, **avps):
    answer = users.scim.subscribe(references[0], **keys(references) | avps)
    assert answer.result == SUCCESS, answer.message
    return leaves_of(answer.document)


def notified(users):
    return leaves_of(users.scim.next_notification().document)


def provision_device(users):
    """Bare but for a private identity, which the data of a device belongs to."""
    users.provision("bare")
    patch = {"private_identities": [{"id": IMPI}]}
    users.regent.rest("PATCH", "/v1/subscribers/alice", patch)


@pytest.mark.parametrize("reference", BEFOREHAND)
def test_data_that_appears_is_notified(users, reference):
    if reference == 33:
        users.provision("bare")
    else:
        provision_device(users)
    before = subscribe(users, [reference])
    filled = {path: texts for path, texts in before.items() if texts != [""]}
    assert filled == BARE.get(reference, {})
    users.provision_everything()
    assert notified(users) == FULL[reference]


def test_notif_eff_combines_what_changes_together(users):
    provision_device(users)
    subscribe(users, BEFOREHAND, **NOTIF_EFF)
    users.provision("full")
    assert notified(users) == merged(FULL, [10, 13, 16, 21, 23, 29])
    users.report_mobile_state()
    assert notified(users) == merged(FULL, [22, 28, 35])
    users.register()
    assert notified(users) == merged(FULL, [11, 12])


def test_a_combined_subscription_is_answered_with_all_its_data(users):
    users.provision_everything()
    references = [0, 19, *BEFOREHAND]
    assert subscribe(users, references, **NOTIF_EFF) == merged(FULL, references)


def test_data_that_is_removed_is_notified_as_empty(users):
    users.provision_everything()
    subscribe(users, [12, 13, 22], **NOTIF_EFF)
    path = identity_path(ALICE)
    users.regent.rest("PUT", f"{path}/dsai/day", {"state": "inactive"})
    assert notified(users) == {"IMS/IFCs": [""]}
    users.regent.rest("DELETE", f"{DEVICE}/mobile-state")
    assert notified(users) == {"IMS/E3/IPv4Address": [""], "IMS/E3/IPv6Prefix": [""]}
    users.regent.rest("DELETE", f"{path}/registration")
    assert notified(users) == {"IMS/SCSCFName": [""]}


@pytest.mark.parametrize(
    ("user", "written", "wildcard_avp"),
    [
        (ALICE, table.TEL, None),
        (f"sip:chat42@{DOMAIN}", CHAT, WILDCARDED_PSI),
        (f"sip:desk7@{DOMAIN}", DESKS, WILDCARDED_IMPU),
    ],
    ids=["alias", "wildcarded_psi", "wildcarded_impu"],
)
def test_shared_repository_data_is_notified(users, user, written, wildcard_avp):
    users.provision_everything()
    users.scim.user = user
    assert subscribe(users, [0]) == FULL[0]
    users.regent.store(written, "forwarding", "<target>home</target>")
    pnr = users.scim.next_notification()
    assert leaves_of(pnr.document) == table.forwarding(1, "home")
    for code in (WILDCARDED_PSI, WILDCARDED_IMPU):
        assert pnr.avp(code) == (written if code == wildcard_avp else None)


@pytest.mark.parametrize(
    ("reference", "resource", "state", "path"),
    [
        (18, "psi", "inactive", "IMS/E1/PSIActivation"),
        (19, "dsai/night", "active", "IMS/E2/DSAI/DSAI-Value"),
    ],
    ids=["psi", "dsai"],
)
def test_an_activation_is_notified(users, reference, resource, state, path):
    users.provision_everything()
    users.scim.user = CONFERENCE
    assert subscribe(users, [reference]) == FULL[reference]
    target = f"{identity_path(CONFERENCE)}/{resource}"
    users.regent.rest("PUT", target, {"state": state})
    assert notified(users) == FULL[reference] | {path: ["0"]}


@pytest.mark.parametrize("kind", ["bare", "full"])
@pytest.mark.parametrize(
    ("reached_by", "path"),
    [
        ("mme", "UEIPReachabilityMME"),
        ("sgsn", "E1/UEIPReachabilitySGSN"),
        ("amf_3gpp", "E2/UEIPReachabilityAMF3GPP"),
        ("amf_non_3gpp", "E2/UEIPReachabilityAMFnon3GPP"),
    ],
)
def test_reachability_is_notified_once(users, kind, reached_by, path):
    if kind == "bare":
        provision_device(users)
    else:
        users.provision_everything()
    once = {"one_time_notification": 0, "send_data_indication": None}
    assert subscribe(users, [REACHABILITY], **once) == {}
    users.regent.rest("POST", f"{DEVICE}/reachability", {"node": reached_by})
    assert notified(users) == {f"IMS/E3/UEReachabilityForIP/{path}": ["0"]}
    assert users.regent.identity(ALICE)["sh_subscriptions"] == []


def test_a_deleted_identity_is_notified(users):
    users.provision_everything()
    subscribe(users, [11])
    others = [{"uri": table.MOBILE, "service_profile": "empty"}]
    users.regent.rest("PATCH", "/v1/subscribers/alice", {"public_identities": others})
    assert notified(users) == {"E2/DeletedIdentities/IMSPublicIdentity": [ALICE]}
    users.scim.user = table.MOBILE
