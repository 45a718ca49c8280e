"""The provisioning document's JSON Schema, under an independent validator."""

import json

import pytest
import yaml
from jsonschema.validators import validator_for

from environment import REPOSITORY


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
