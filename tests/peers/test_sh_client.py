"""`regent sh`, against an HSS that is not Regent."""

import subprocess

import pytest

from environment import DOMAIN, LOOPBACK, binary, regent_environment
from erlang_server import ErlangServer
from other_hss import OtherHss
from processes import DEADLINE, Process
from scim import HOST, IMS_USER_STATE, REPOSITORY_DATA, SUCCESS
from sh_data import leaves_of, repository_data, under

USER = f"sip:bob@{DOMAIN}"
UDR, PUR, SNR = 306, 307, 308
USER_UNKNOWN, OUT_OF_SYNC = 5001, 5105


@pytest.fixture(scope="module")
def running_hss():
    with OtherHss() as hss:
        yield hss


@pytest.fixture
def hss(running_hss):
    running_hss.reset()
    return running_hss


def command(hss, verb: str, *words: str) -> list:
    connection = ["--hss", f"{LOOPBACK}:{hss.port}", "--as", HOST]
    return [binary(), "sh", verb, USER, *words, *connection]


def sh(hss, verb: str, *words: str) -> subprocess.CompletedProcess:
    return subprocess.run(
        command(hss, verb, *words),
        env=regent_environment(),
        capture_output=True,
        text=True,
        timeout=DEADLINE,
        check=False,
    )


def commands(requests) -> list[int]:
    return [request.message.header.command_code for request in requests]


def user_state(state: int) -> bytes:
    element = f"<IMSUserState>{state}</IMSUserState>"
    return f"<Sh-Data><Sh-IMS-Data>{element}</Sh-IMS-Data></Sh-Data>".encode()


def test_pull_prints_indented_xml(hss):
    hss.will_answer(user_state(1))
    result = sh(hss, "pull", "ims_user_state")
    assert result.returncode == 0, result.stderr
    assert result.stdout.splitlines() == [
        "<Sh-Data>",
        "  <Sh-IMS-Data>",
        "    <IMSUserState>1</IMSUserState>",
        "  </Sh-IMS-Data>",
        "</Sh-Data>",
    ]
    [udr] = hss.take_requests(USER)
    assert commands([udr]) == [UDR]
    assert udr.message.data_reference == [IMS_USER_STATE]


def test_pull_explains_a_refusal(hss):
    hss.will_answer(refusal=USER_UNKNOWN)
    result = sh(hss, "pull", "-s", "forwarding")
    assert (result.returncode, result.stdout) == (1, "")
    assert "5001" in result.stderr and "no such identity" in result.stderr


@pytest.mark.parametrize(("stored", "sent"), [(None, 0), (7, 8), (65535, 1)])
@pytest.mark.keeps_documents
def test_update_sends_the_next_sequence_number(hss, stored, sent):
    old = None if stored is None else repository_data("forwarding", stored, "<to/>")
    hss.will_answer(old)
    hss.will_answer()
    result = sh(hss, "update", "-s", "forwarding", "--data", "<to>desk</to>")
    assert result.returncode == 0, result.stderr
    udr, pur = hss.take_requests(USER)
    assert commands([udr, pur]) == [UDR, PUR]
    assert udr.message.service_indication == [b"forwarding"]
    assert pur.message.data_reference == [REPOSITORY_DATA]
    expected = {"ServiceIndication": "forwarding", "SequenceNumber": sent}
    expected["ServiceData/to"] = "desk"
    assert leaves_of(pur.document) == under("RepositoryData", expected)


def test_update_explains_a_refusal(hss):
    hss.will_answer(refusal=OUT_OF_SYNC)
    result = sh(hss, "update", "-s", "forwarding", "--delete", "--sequence-number", "3")
    assert result.returncode == 1, result.stderr
    assert "5105" in result.stderr and "not the next one" in result.stderr
    assert commands(hss.take_requests(USER)) == [PUR]


@pytest.mark.parametrize("ending", ["count", "signal"])
def test_watch_prints_and_answers_pnrs_and_then_unsubscribes(hss, ending, tmp_path):
    hss.will_answer(user_state(0))
    hss.will_answer()
    limit = ["--count", "2"] if ending == "count" else []
    words = command(hss, "watch", "ims_user_state", *limit)
    with Process(words, tmp_path / "watch.log", regent_environment()) as watch:
        watch.wait_for_output("Subscribed")
        for state in (1, 2):
            pna = hss.notify(USER, user_state(state))
            pna.assert_complete()
            assert pna.result == SUCCESS
        assert watch.wait_for_output(r"<IMSUserState>(\d)<", 3) == ["0", "1", "2"]
        status = watch.child.wait(DEADLINE) if limit else watch.stop()
        assert status == 0, watch.output()
    requests = hss.take_requests(USER)
    assert commands(requests) == [SNR, SNR]
    assert [snr.message.subs_req_type for snr in requests] == [0, 1]
    assert all(snr.message.data_reference == [IMS_USER_STATE] for snr in requests)


def test_the_erlang_server_notices_a_missing_avp(hss, beams, tmp_path):
    """Or its silence about Regent's messages would prove nothing."""
    hss.will_answer()
    hss.will_answer(auth_session_state=None)
    with ErlangServer(beams, tmp_path / "erlang.log", hss.port, USER) as server:
        assert server.pull(REPOSITORY_DATA, [b"forwarding"]).result == SUCCESS
        with pytest.raises(AssertionError, match=r"5005.*Auth-Session-State"):
            server.pull(REPOSITORY_DATA, [b"forwarding"])
