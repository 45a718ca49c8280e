"""Child processes, and waiting for what they do."""

import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Self, TypeVar

# Only a failing run waits this long, so it can allow for a very busy machine.
DEADLINE = 20

T = TypeVar("T")


def wait_for(what: str, probe: Callable[[], T | None]) -> T:
    """The first true value that the probe gives."""
    deadline = time.monotonic() + DEADLINE
    while not (value := probe()):
        assert time.monotonic() < deadline, f"waited {DEADLINE} s for {what}"
        time.sleep(0.02)
    return value


class Process:
    """Writes to a file, because a pipe that nobody reads would block it."""

    def __init__(self, command: list, log: Path, env: dict[str, str] | None = None):
        self.log = log
        with log.open("wb") as output:
            self.child = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                cwd=log.parent,
                env=env,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def is_running(self) -> bool:
        return self.child.poll() is None

    def stop(self) -> int:
        self.child.terminate()
        try:
            return self.child.wait(DEADLINE)
        except subprocess.TimeoutExpired:
            self.child.kill()
            return self.child.wait()
