"""Fails if the Python generator has left out an operation or a schema.

Its arguments are the description and the generator's output.
"""

import pkgutil
import re
import sys
from collections.abc import Iterable
from pathlib import Path

from regent_client import api, models
from ruamel.yaml import YAML

# Each of these bodies can also be JSON, which the client sends.
TOLERATED = r"Unsupported content type (application/(xml|yaml)|text/calendar)$"


def plain(names: Iterable[str]) -> set[str]:
    """The generator adds and removes underscores, and changes letter case."""
    return {name.replace("_", "").lower() for name in names}


def main(description: Path, log: Path) -> None:
    output = log.read_text()
    complaints = re.findall(r"^(?:WARNING|ERROR)\b.*\n+(.*)", output, re.MULTILINE)
    assert all(re.match(TOLERATED, each) for each in complaints), output

    described = YAML(typ="safe").load(description)
    operations = plain(
        operation["operationId"]
        for item in described["paths"].values()
        for operation in item.values()
    )
    modules = pkgutil.walk_packages(api.__path__, f"{api.__name__}.")
    made = plain(each.name.rpartition(".")[2] for each in modules if not each.ispkg)
    assert made == operations, f"operations differ: {made ^ operations}"

    # The others, such as a string with a pattern, are written out where they are used.
    classes = plain(
        name
        for name, schema in described["components"]["schemas"].items()
        if schema.get("type") == "object" or "enum" in schema
    )
    missing = classes - plain(models.__all__)
    assert not missing, f"schemas are missing: {missing}"
    print(f"It has all {len(operations)} operations and {len(classes)} classes.")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
