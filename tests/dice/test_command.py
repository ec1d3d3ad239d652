"""`bldaemon dice` as a process, on files and at a terminal."""

import contextlib
import os
import random
import re
import select
import signal
import subprocess
import termios

import pytest

from tests.pages import blocks, shell
from tests.support import BLDAEMON, ROOT, bldaemon

ROLLS = "".join(random.Random(1).choices("123456", k=120))


def dice(text, *flags, sides=6):
    return bldaemon("dice", "--sides", sides, *flags, stdin=text.encode())


@pytest.fixture(scope="module")
def key():
    done = dice(ROLLS)
    assert done.returncode == 0 and re.fullmatch(rb"[0-9a-f]{64}\n", done.stdout)
    assert "first 116 of 120" in done.stderr and "no backstop" in done.stderr
    return done.stdout


def test_the_commands_in_the_manual_run(tmp_path):
    page = (ROOT / "docs/dice.md").read_text()
    (tmp_path / "rolls.txt").write_text(ROLLS)
    (tmp_path / "tosses.txt").write_text("".join(random.Random(1).choices("HT", k=120)))
    example, result = blocks(page, "The mapping", "console").removeprefix("$ ").splitlines()
    with_files = "\n".join(re.findall(r"(?m)^bldaemon dice \w.*", page))
    printed = shell(tmp_path, f"exec 2>/dev/null\n{with_files}\n{example}")
    assert re.fullmatch(rf"[0-9a-f]{{32}}\n(\d{{1,4}}\n){{6}}{result}\n", printed)


@pytest.mark.parametrize(
    ("text", "flags", "code", "words"),
    [
        (ROLLS[:100], [], 1, "about 16 more"),
        ("6" * 120, [], 1, "check the die"),
        ("123456" * 20, [], 3, "depend on each other"),
        (ROLLS + "123456" * 10, [], 3, "depend on each other"),
        (f"{ROLLS}7", [], 2, "roll 121"),
        (ROLLS, ["--range", 1], 2, "from 2"),
        (ROLLS, ["-n", 10**30], 2, "-n 2048 or less"),
        ("", [ROLLS], 2, "Name a file of rolls"),
    ],
    ids=range(8),
)
def test_it_gives_a_whole_result_or_nothing(text, flags, code, words):
    done = dice(text, *flags)
    assert (done.returncode, done.stdout) == (code, b"") and words in done.stderr
    assert ROLLS[:8] not in done.stderr


class Terminal:
    def __init__(self, sides):
        self.master, self.slave = os.openpty()
        self.mode, self.screen, self._seen = termios.tcgetattr(self.slave), "", 0
        command = [*BLDAEMON, "dice", "--sides", str(sides)]
        self.process = subprocess.Popen(
            command, stdin=self.slave, stdout=subprocess.PIPE, stderr=self.slave
        )

    def type(self, keys, awaited=""):
        os.write(self.master, keys.encode())
        while (place := self.screen.find(awaited, self._seen)) < 0:
            assert select.select([self.master], [], [], 30)[0], self.screen
            self.screen += os.read(self.master, 4096).decode()
        self._seen = place + len(awaited)

    def end(self):
        output = self.process.communicate(timeout=30)[0]
        assert termios.tcgetattr(self.slave) == self.mode
        return self.process.returncode, output


@contextlib.contextmanager
def terminal(sides):
    opened = Terminal(sides)
    try:
        opened.type("", "rolls: ")
        yield opened
    finally:
        opened.process.kill()
        opened.process.communicate()
        os.close(opened.master)
        os.close(opened.slave)


def test_slips_are_corrected_at_a_terminal_and_no_roll_is_shown(key):
    with terminal(6) as user:
        assert "116 rolls" in user.screen
        user.type(f"{ROLLS[:10]} 66", "12 of 116")
        user.type("\x7f\x7f", "10 of 116")
        user.type(f"{ROLLS[10:20]}9{ROLLS[21:30]}\r{ROLLS[30:40]}\r", "Roll 21 is not a face")
        user.type("", "Go on from roll 21")
        user.type(f"{ROLLS[20:50]}x", "Roll 51 is not a face")
        user.type("123\r", "Go on from roll 51")
        user.type(ROLLS[50:117], "press Enter")
        user.type("\r", "Those are enough")
        user.type(f"{ROLLS[117:]}\r\x04", "first 116 of 120")
        assert user.end() == (0, key)
        assert not re.search(r"\d{4}", user.screen)


@pytest.mark.slow
def test_a_large_biased_die_is_asked_for_more_and_gives_what_its_file_does():
    rolls = [f"{face}" for face in random.Random(2).choices(range(8, 14), k=160)]
    with terminal(20) as user:
        user.type(" ".join(rolls[:77]) + f" {rolls[77][0]}", "77 of 78")
        user.type(f"{rolls[77][1:]}\r", "not enough yet")
        user.type(" ".join(rolls[78:]) + "\r")  # A pause then ends it.
        assert user.end() == (0, dice(" ".join(rolls), sides=20).stdout)


@pytest.mark.parametrize(
    ("how", "code"), [("\x04", 1), (signal.SIGINT, 130), (signal.SIGTERM, 143)]
)
def test_giving_up_gives_nothing_and_restores_the_terminal(how, code):
    with terminal(6) as user:
        user.type(ROLLS[:30], "30 of 116")
        user.type(how) if how == "\x04" else user.process.send_signal(how)
        assert user.end() == (code, b"")
