"""A shell in a pseudo-terminal, for a test to type into."""

import os
import pty
import re
import signal
import subprocess
import termios
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from threading import Thread
from typing import Self

from processes import DEADLINE, T, wait_for

CTRL_C = "\x03"
PROMPT = "[prompt]"
FAILED = "[a command has failed]"
ESCAPE_SEQUENCE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


class Terminal:
    def __init__(self, directory: Path, env: dict[str, str]):
        self.keyboard, device = pty.openpty()
        # What is typed must not be mistaken for what a program prints.
        modes = termios.tcgetattr(device)
        modes[3] &= ~termios.ECHO
        termios.tcsetattr(device, termios.TCSANOW, modes)
        # As the terminal's controlling process, the shell gets Ctrl-C to its commands.
        self.shell = subprocess.Popen(
            ["setsid", "--ctty", "bash", "--norc", "--noediting", "-i"],
            stdin=device,
            stdout=device,
            stderr=device,
            cwd=directory,
            env=env | {"PS1": f"\n{PROMPT}\n", "PS2": "", "HISTFILE": ""},
        )
        os.close(device)
        self.received = b""
        self.seen = 0
        self.prompts_due = 1
        # A program blocks when nobody reads its terminal.
        self.reader = Thread(target=self._read, daemon=True)
        self.reader.start()

    def __enter__(self) -> Self:
        self.run(f"set -o pipefail; trap 'echo \"{FAILED}\"' ERR\n")
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            if (job := os.tcgetpgrp(self.keyboard)) > 0:
                os.killpg(job, signal.SIGKILL)
        self.shell.kill()
        self.shell.wait(DEADLINE)
        self.reader.join(DEADLINE)
        os.close(self.keyboard)

    def _read(self) -> None:
        with suppress(OSError):
            while chunk := os.read(self.keyboard, 65536):
                self.received += chunk

    def screen(self) -> str:
        text = ESCAPE_SEQUENCE.sub("", self.received.decode(errors="replace"))
        return re.sub("\r+\n?", "\n", text)

    def type(self, keys: str) -> None:
        """`expect` will not look at what was printed before."""
        self.seen = self.screen().rfind("\n") + 1
        os.write(self.keyboard, keys.encode())

    def run(self, lines: str) -> None:
        """Starts them once the shell is free. The braces make them earn one prompt."""
        self.wait_for_prompt()
        self.type(f"{{\n{lines}}}\n")
        self.prompts_due += 1

    def wait_for_prompt(self) -> None:
        self._wait_for(
            "the prompt", lambda text: text.count(PROMPT) >= self.prompts_due
        )

    def expect(self, pattern: str) -> None:
        """Waits for a whole line that matches, after the last one that did."""
        line = re.compile(f"^{pattern}$", re.MULTILINE)
        found = self._wait_for(pattern, lambda text: line.search(text, self.seen))
        self.seen = found.end()

    def _wait_for(self, what: str, find: Callable[[str], T | None]) -> T:
        def probe() -> T | None:
            text = self.screen()
            assert FAILED not in text, "a command has failed"
            return find(text)

        try:
            return wait_for(what, probe)
        except AssertionError as error:
            error.add_note(self.screen())
            raise
