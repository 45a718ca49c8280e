"""`regent import`, and what a node holds afterwards."""

import json

K = "465b5ce8b199b49faa5f0a2ee238a6bc"
OPC = "cd63cb71954a9f4e48a5994e37a02baf"


def state(regent):
    return json.loads(regent.command("export", "--format=json", "--secrets").stdout)


def imported(regent, path, *flags):
    result = regent.command("import", path, *flags)
    assert result.returncode == 0, result.stderr
    return state(regent)


def sizes(document):
    kinds = ("subscribers", "service_profiles", "filter_sets")
    return tuple(len(document[kind]) for kind in kinds)
