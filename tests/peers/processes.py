"""Child processes, and waiting for what they do."""

import re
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


def run(*command: object, cwd: Path | None = None, timeout: int = DEADLINE) -> str:
    """Runs a tool to its end, and fails with its output unless it succeeds."""
    words = [str(word) for word in command]
    result = subprocess.run(
        words, cwd=cwd, capture_output=True, text=True, timeout=timeout, check=False
    )
    assert result.returncode == 0, f"{words}:\n{result.stdout}{result.stderr}"
    return result.stdout


class Process:
    """Writes to a file, because a pipe that nobody reads would block it."""

    def __init__(
        self,
        command: list,
        log: Path,
        env: dict[str, str] | None = None,
        stdin: int = subprocess.DEVNULL,
    ):
        self.log = log
        with log.open("wb") as output:
            self.child = subprocess.Popen(
                [str(word) for word in command],
                stdin=stdin,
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

    def type(self, line: str) -> None:
        """Needs a pipe as `stdin`."""
        self.child.stdin.write(f"{line}\n".encode())
        self.child.stdin.flush()

    def is_running(self) -> bool:
        return self.child.poll() is None

    def wait_for_output(self, pattern: str, count: int = 1) -> list:
        """Every match so far, once there are that many."""

        def matches() -> list | None:
            was_running = self.is_running()
            found = re.findall(pattern, self.output(), re.MULTILINE)
            if len(found) >= count:
                return found
            assert was_running, "it has exited"
            return None

        try:
            return wait_for(f"{count} of {pattern!r}", matches)
        except AssertionError as error:
            error.add_note(f"{self.log.name}:\n{self.output()}")
            raise

    def stop(self) -> int:
        self.child.terminate()
        try:
            return self.child.wait(DEADLINE)
        except subprocess.TimeoutExpired:
            self.child.kill()
            return self.child.wait()
