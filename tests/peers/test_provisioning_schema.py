"""Our schemas of the provisioning document and of scim-profile, under others' validators."""

import json
from urllib.request import Request, urlopen
from xml.etree import ElementTree

import pytest
import yaml
from jsonschema.validators import validator_for

from environment import REPOSITORY
from processes import DEADLINE
from regent import identity_path
from sh_data import assert_valid


@pytest.fixture
def example():
    return yaml.safe_load((REPOSITORY / "examples/lab.yaml").read_text())


def faults(document: dict) -> list[list]:
    """The path of each place that the schema refuses."""
    schema = json.loads((REPOSITORY / "schemas/provisioning.schema.json").read_text())
    validator = validator_for(schema)
    validator.check_schema(schema)
    return [list(error.path) for error in validator(schema).iter_errors(document)]


def test_the_example_is_valid(example):
    assert faults(example) == []


@pytest.mark.parametrize(
    "path",
    [
        [],
        ["peers", 0],
        ["filter_sets", 0],
        ["service_profiles", 0, "filter_criteria", 0],
        ["service_profiles", 0, "filter_criteria", 0, "trigger"],
        ["subscribers", 0, "public_identities", 0],
    ],
    ids=lambda path: ".".join(map(str, path)) or "top",
)
def test_an_unknown_key_is_invalid(example, path):
    target = example
    for step in path:
        target = target[step]
    target["colour"] = "blue"
    assert faults(example) == [path]


def test_a_trigger_with_two_keys_is_invalid(example):
    criterion = example["service_profiles"][0]["filter_criteria"][0]
    method, case = {"method": "INVITE"}, {"session_case": "originating"}
    criterion["trigger"] = {"all": [method, case]}
    assert faults(example) == []
    criterion["trigger"] = method | case
    assert faults(example) == [["service_profiles", 0, "filter_criteria", 0, "trigger"]]


@pytest.mark.parametrize(
    "schema", ["tests/fixtures/scim-profile-format-5.xsd", "schemas/scim-profile.xsd"]
)
def test_a_scim_profile_with_context_and_time_is_valid(regent, example, schema):
    hours = {"days": ["mon", "fri"], "from": "09:00", "to": "17:00", "zone": "UTC"}
    triggers = [
        {"context": {"name": "location", "value": "^office$"}},
        {"all": [{"method": "INVITE"}, {"not": {"time": hours}}]},
        {
            "any": [
                {"context": {"name": "roaming"}},
                {"time": {"days": ["sun"], "zone": "UTC"}},
            ]
        },
    ]
    example["service_profiles"][0]["scim"]["filter_criteria"] += [
        {"priority": priority, "servers": ["sip:127.0.0.1:5082"], "trigger": trigger}
        for priority, trigger in enumerate(triggers, 21)
    ]
    regent.rest("POST", "/v1/apply", example)

    alice = identity_path("sip:alice@ims.example.org")
    request = Request(
        f"{regent.url}{alice}/repository-data/scim-profile",
        headers={"Authorization": f"Bearer {regent.token}"},
    )
    with urlopen(request, timeout=DEADLINE) as response:
        document = response.read()

    assert_valid(document, REPOSITORY / schema)
    root = ElementTree.fromstring(document)
    names = ("SCIMFilterCriteria", "ExtendedFilterCriteria", "Context", "Time")
    assert [len(root.findall(f".//{{*}}{name}")) for name in names] == [4, 3, 2, 2]
