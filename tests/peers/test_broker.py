"""The state that SIPp's scenarios leave behind. They check the messages themselves."""

from lab import ALICE


def test_a_register_fans_out_to_the_three_servers(lab, registered):
    legs = registered.status["legs"]
    assert [(leg["server"], leg["state"], leg["status"]) for leg in legs] == [
        (lab.uris[name], "accepted", 200) for name in ("tas", "voicemail", "partner")
    ]


def test_the_implicit_set_is_registered_with_the_included_contact(lab, registered):
    for status in (registered.status, registered.tel_status):
        assert status["state"] == "registered"
        assert status["scscf_name"] == lab.uris["scscf"]
        contacts = [binding["contact"] for binding in status["bindings"]]
        assert contacts == ["sip:phone@127.0.0.1"]


def test_the_watcher_is_subscribed_until_the_user_leaves(subscribed, deregistered):
    watchers = subscribed.status["watchers"]
    assert [(w["peer"], w["resource"]) for w in watchers] == [("watcher", ALICE)]
    assert deregistered.status["watchers"] == []


def test_deregistration_leaves_nothing(deregistered):
    assert deregistered.status["state"] == "not_registered"
    assert deregistered.status["bindings"] == deregistered.status["legs"] == []


def test_a_refusal_by_the_session_terminated_server_rolls_back(rolled_back):
    assert rolled_back.status["state"] == "not_registered"
    assert rolled_back.status["bindings"] == rolled_back.status["legs"] == []
