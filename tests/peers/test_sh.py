"""Sh, as python-diameter sees it."""

from lab import ALICE, ALICE_TEL
from scim import SUCCESS

PROFILE = "RepositoryData/ServiceData/SCIMServiceProfile"
SEQUENCE_NUMBER = "RepositoryData/SequenceNumber"
USER_STATE = "Sh-IMS-Data/IMSUserState"
USER_DATA_CANNOT_BE_MODIFIED = 5103
TRANSPARENT_DATA_OUT_OF_SYNC = 5105


def test_the_scim_profile_is_pulled(lab, pulled):
    answer, criteria = pulled.profile, f"{PROFILE}/SCIMFilterCriteria"
    assert answer.result == SUCCESS
    assert answer.texts("RepositoryData/ServiceIndication") == ["scim-profile"]
    assert answer.texts(f"{PROFILE}/PublicIdentity/Identity") == [ALICE, ALICE_TEL]
    assert answer.texts(f"{PROFILE}/RnaTimer") == ["120"]
    assert answer.texts(f"{criteria}/Priority") == ["10", "20", "30", "40"]
    group = answer.texts(f"{criteria}[Priority='40']/ApplicationServer/ServerName")
    assert group == [lab.uris["voicemail"], lab.uris["partner"]]


def test_public_identities_leave_out_the_barred_one(pulled):
    assert pulled.identities.result == SUCCESS
    identities = pulled.identities.texts("PublicIdentifiers/IMSPublicIdentity")
    assert identities == [ALICE, ALICE_TEL]


def test_the_user_state_follows_the_registration(pulled, registered):
    assert pulled.state.result == registered.state.result == SUCCESS
    assert pulled.state.texts(USER_STATE) == ["0"]
    assert registered.state.texts(USER_STATE) == ["1"]


def test_the_scscf_name_is_the_contact_of_its_register(lab, registered):
    assert registered.scscf_name.result == SUCCESS
    assert registered.scscf_name.texts("Sh-IMS-Data/SCSCFName") == [lab.uris["scscf"]]


def test_only_the_named_servers_filter_criteria_are_pulled(lab, pulled):
    answer, ifc = pulled.criteria, "Sh-IMS-Data/IFCs/InitialFilterCriteria"
    assert answer.result == SUCCESS
    assert answer.texts(f"{ifc}/ApplicationServer/ServerName") == [lab.uris["broker"]]
    assert answer.texts(f"{ifc}/TriggerPoint/SPT/Method") == ["REGISTER"]


def test_an_update_is_read_back_and_a_stale_one_is_refused(updated):
    assert updated.first.result == updated.read_back.result == SUCCESS
    assert updated.stale.result == TRANSPARENT_DATA_OUT_OF_SYNC
    assert updated.read_back.texts(SEQUENCE_NUMBER) == ["0"]
    stored = updated.read_back.texts("RepositoryData/ServiceData/target")
    assert stored == ["tel:+15550199"]


def test_the_scim_profile_cannot_be_updated(updated):
    assert updated.derived.result == USER_DATA_CANNOT_BE_MODIFIED


def test_subscriptions_are_stored_and_answered_with_the_data(subscribed):
    assert subscribed.profile.result == subscribed.state.result == SUCCESS
    assert subscribed.profile.texts(f"{PROFILE}/RnaTimer") == ["120"]
    assert subscribed.state.texts(USER_STATE) == ["0"]
    stored = subscribed.status["sh_subscriptions"]
    assert sorted((each["peer"], each["data_reference"]) for each in stored) == [
        ("scim", "ims_user_state"),
        ("scim", "repository_data"),
    ]


def test_a_rest_edit_of_the_service_profile_is_pushed(pulled, edited):
    assert edited.pnr.texts(f"{PROFILE}/RnaTimer") == ["250"]
    [before] = pulled.profile.texts(SEQUENCE_NUMBER)
    assert edited.pnr.texts(SEQUENCE_NUMBER) == [str(int(before) + 1)]


def test_registration_and_deregistration_are_pushed(registered, deregistered):
    assert registered.pnr.texts(USER_STATE) == ["1"]
    assert deregistered.pnr.texts(USER_STATE) == ["0"]


def test_a_rolled_back_registration_never_shows(rolled_back):
    assert rolled_back.state.texts(USER_STATE) == ["0"]
    assert rolled_back.next_pnr.texts(USER_STATE) == []
    assert rolled_back.next_pnr.texts(f"{PROFILE}/RnaTimer") == ["300"]
