"""A subscriber's life through the generated Python client, on an empty node.

Its arguments are the node's URL and token. life.mts takes the same steps.
"""

import sys
from io import BytesIO
from typing import TypeVar

from regent_client import AuthenticatedClient
from regent_client import models as m
from regent_client.api.identities import get_repository_data, put_repository_data
from regent_client.api.node import backup
from regent_client.api.provisioning import apply, import_
from regent_client.api.service_profiles import (
    get_service_profiles,
    put_service_profiles,
)
from regent_client.api.subscribers import (
    add_device,
    batch,
    change_plan,
    delete_subscribers,
    get_subscribers,
    history_of_subscribers,
    list_subscribers,
    patch_subscribers,
    put_subscribers,
    remove_device,
    renumber,
    resume,
    suspend,
    swap_sim,
)
from regent_client.types import File

T = TypeVar("T")

OLD_IMSI, NEW_IMSI = "001010000000001", "001010000000002"
KEYS = m.Aka(k="00" * 15 + "01", opc="00" * 15 + "02")


def ok(answer: T | m.Problem | None) -> T:
    assert answer is not None and not isinstance(answer, m.Problem), answer
    return answer


def imsis(subscriber: m.Subscriber) -> list[str]:
    """An empty one stands for a device without a SIM."""
    return [device.imsi or "" for device in subscriber.private_identities or []]


def plans(subscriber: m.Subscriber) -> set[str]:
    return {identity.service_profile for identity in subscriber.public_identities}


def make_profiles(client: AuthenticatedClient) -> None:
    document = m.Document(service_profiles=[m.ServiceProfile(id="basic")])
    report = ok(apply.sync(client=client, body=document))
    assert [name.id for name in report.created] == ["basic"]

    hours = m.TimeTest(days=[m.Weekday.MON], from_="09:00", to="17:00", zone="UTC")
    away = [
        m.Trigger(not_=m.Trigger(time=hours)),
        m.Trigger(context=m.ContextTest(name="location", value="away")),
    ]
    trigger = m.Trigger(all_=[m.Trigger(method="INVITE"), m.Trigger(any_=away)])
    criterion = m.ScimCriterion(priority=1, servers=["sip:vm.test"], trigger=trigger)
    office = m.ServiceProfile(id="office", scim=m.Scim(filter_criteria=[criterion]))
    ok(put_service_profiles.sync("office", client=client, body=office))
    scim = ok(get_service_profiles.sync("office", client=client)).scim
    assert scim and [each.trigger for each in scim.filter_criteria or []] == [trigger]


def create_and_patch(client: AuthenticatedClient) -> None:
    carol = m.Subscriber(
        id="carol",
        msisdns=["15550102"],
        private_identities=[m.PrivateIdentity(id="sim", imsi=OLD_IMSI, aka=KEYS)],
        public_identities=[
            m.PublicIdentity(uri="tel:+15550102", service_profile="basic")
        ],
    )
    created = put_subscribers.sync_detailed("carol", client=client, body=carol)
    assert created.status_code == 201, created.content
    first = created.headers["ETag"]

    merge = m.SubscriberPatch(visited_networks=["ims.example.net"])
    carol = ok(
        patch_subscribers.sync("carol", client=client, body=merge, if_match=first)
    )
    assert carol.visited_networks == ["ims.example.net"]
    stale = patch_subscribers.sync("carol", client=client, body=merge, if_match=first)
    assert isinstance(stale, m.Problem) and stale.status == 412, stale

    path = "/public_identities/0/display_name"
    listed = [m.JsonPatchOperation(op="add", path=path, value="Carol")]
    carol = ok(patch_subscribers.sync("carol", client=client, body=listed))
    assert carol.public_identities[0].display_name == "Carol"


def take_steps(client: AuthenticatedClient) -> None:
    carol = ok(change_plan.sync("carol", client=client, body=m.Plan("office")))
    assert plans(carol) == {"office"}
    carol = ok(renumber.sync("+15550102", client=client, body=m.Renumber("+15550103")))
    assert [each.uri for each in carol.public_identities] == ["tel:+15550103"]

    laptop = m.Device(id="laptop", password="secret")
    carol = ok(add_device.sync("carol", client=client, body=laptop))
    assert sorted(imsis(carol)) == ["", OLD_IMSI]
    assert imsis(ok(remove_device.sync("carol", "laptop", client=client))) == [OLD_IMSI]
    sim = m.SwapSim(imsi=NEW_IMSI, aka=KEYS)
    assert imsis(ok(swap_sim.sync("carol", client=client, body=sim))) == [NEW_IMSI]

    def suspended() -> list[str]:
        status = m.ListSubscribersStatus.SUSPENDED
        page = ok(list_subscribers.sync(client=client, status=status))
        return [each.id for each in page.items]

    assert (
        ok(suspend.sync("carol", client=client)).status == m.SubscriberStatus.SUSPENDED
    )
    assert suspended() == ["carol"]
    ok(resume.sync("carol", client=client))
    assert suspended() == []

    condition = m.Condition(service_profile="office")
    back = m.BatchOperation("carol", condition=condition, plan=m.Plan("basic"))
    report = ok(batch.sync(client=client, body=m.Batch([back])))
    assert [name.id for name in report.updated] == ["carol"]
    assert plans(ok(get_subscribers.sync("carol", client=client))) == {"basic"}


def store_data(client: AuthenticatedClient) -> None:
    place, data = ("tel:+15550103", "voicemail"), {"greeting": "<Hello>", "rings": 4}
    stored = put_repository_data.sync_detailed(*place, client=client, body=data)
    assert stored.status_code == 201, stored.content
    assert get_repository_data.sync(*place, client=client) == data


def look_back_and_delete(client: AuthenticatedClient) -> None:
    history = ok(history_of_subscribers.sync("carol", client=client))
    # The creation, two patches, seven steps and the batch.
    assert len(history.items) == 11, history
    assert delete_subscribers.sync_detailed("carol", client=client).status_code == 204
    gone = get_subscribers.sync("carol", client=client)
    assert isinstance(gone, m.Problem) and gone.status == 404, gone


def move_files(client: AuthenticatedClient) -> None:
    """The generator has other code for bodies that are not JSON."""
    table = File(BytesIO(b"msisdn,password\n+15550109,secret\n"))
    ok(import_.sync(client=client, body=table, profile="basic"))
    assert "tel:+15550109" in ok(backup.sync(client=client))


def main(url: str, token: str) -> None:
    with AuthenticatedClient(url, token) as client:
        make_profiles(client)
        create_and_patch(client)
        take_steps(client)
        store_data(client)
        look_back_and_delete(client)
        move_files(client)


if __name__ == "__main__":
    main(*sys.argv[1:])
