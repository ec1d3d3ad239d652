"""A program's standard output. When it exits, that is a gap, and it is started again."""

import errno
import os
import shlex
import signal
import time

from bldaemon.common.quoting import shown
from bldaemon.samples.raw import Gap
from bldaemon.sources.base import EndOfInput, Source, SourceError
from bldaemon.sources.links.child import Child
from bldaemon.sources.links.reruns import Run
from bldaemon.sources.spec import Spec

# Seconds before the next run, doubling from the first. A tool that prints a block and exits is
# run ten times a second at most, and one that fails as often as a missing device is looked for.
FIRST_DELAY, LONGEST_AFTER_SUCCESS, LONGEST_DELAY = 0.025, 0.1, 2.0
_REPEATS = (
    "It printed what an earlier run did, and no sample is used twice",
    "Name a file by its path alone. Have a device's program print more in each run.",
)
_SHELL_SYNTAX = ("|", "||", "&&", "<", ">", ">>", "2>&1", "2>/dev/null")


class ProgramSource(Source):
    piped = True
    earns_credit = False  # It may print a file, which the kernel would be given at every boot.
    caveat: str | None = (
        "Nothing shows where a program gets its bytes. One that prints a file or a seeded "
        "sequence gives the same samples each time that bldaemon starts."
    )

    def __init__(self, spec: Spec) -> None:
        spec.options()
        self._spec = spec
        self.label, self.words = spec.label, _split(spec)
        self._child: Child | None = None
        self._run = Run()
        self._started_at = self._start_at = 0.0
        self._delay = FIRST_DELAY
        self._has_printed = self._gap_due = False

    def open(self) -> None:
        self.close()
        self._has_printed = self._gap_due = False
        self._start()

    def read(self, timeout: float) -> bytes | Gap:
        if self._gap_due:
            self._gap_due = False
            return Gap.UNALIGNED
        return self._receive(timeout)

    def complaint(self) -> str:
        return f"The program is still running. {self._said(self._child)}" if self._child else ""

    def _said(self, child: Child) -> str:
        """Its last message. Once it has printed samples, any copy of them in that is masked."""
        words = child.last_words(masked=self._has_printed or self._run.length > 0)
        return f"It said: {words.rstrip('.')}. " if words else ""

    def for_restart_test(self) -> Source:
        return _SingleRun(self._spec)

    def close(self) -> None:
        child, self._child = self._child, None
        if child:
            child.stop()

    def _start(self) -> None:
        try:
            self._child = Child(self.words)
        except OSError as error:
            raise SourceError(f"{self.label}: {_why_not(self.words[0], error)}") from None
        self._run, self._started_at = Run(), time.monotonic()

    def _receive(self, timeout: float) -> bytes:
        if self._child is None:
            time.sleep(max(0, min(timeout, self._start_at - time.monotonic())))
            if time.monotonic() >= self._start_at:
                self._start()
            return b""
        data = self._child.read(timeout)
        if data is None:
            return self._on_exit(self._child)
        data = self._run.feed(data)
        if self._run.is_replay:
            raise self._repeats()
        self.withheld = _REPEATS if self._run.length and not self._run.is_new else None
        return data

    def _on_exit(self, child: Child) -> bytes:
        self._child, run = None, self._run
        status, rest, said = child.stop(), run.finish(), self._said(child)
        if not run.is_new and (status or not (run.length or self._has_printed)):
            raise SourceError(
                f"{self.label}: it {_ending(status)}, and printed "
                f"{'nothing new' if run.length else 'no samples'}. {said}"
                "Run the command by hand, as the same user, and see that it prints them."
            )
        if run.length and not run.is_new:
            raise self._repeats()
        if status:
            self.trouble = f"The program {_ending(status)}. {said}It is started again."
        self._has_printed |= run.is_new
        self._gap_due = run.is_new
        now = time.monotonic()
        if now - self._started_at > LONGEST_DELAY:
            self._delay = FIRST_DELAY
        delay = min(
            self._delay, LONGEST_DELAY if status or not run.is_new else LONGEST_AFTER_SUCCESS
        )
        self._start_at, self._delay = now + delay, 2 * delay
        return rest

    def _repeats(self) -> SourceError:
        return SourceError(f"{self.label}: {'. '.join(_REPEATS)}")


class _SingleRun(ProgramSource):
    """One run for each opening. What it repeats is let through, as that is what is being tested."""

    caveat = None

    def read(self, timeout: float) -> bytes:
        assert self._child
        if (data := self._child.read(timeout)) is not None:
            self._has_printed |= bool(data)
            return data
        if not self._has_printed:
            self._on_exit(self._child)  # which says why
        raise EndOfInput


def _split(spec: Spec) -> tuple[str, ...]:
    try:
        words = shlex.split(spec.target)
        os.fsencode(spec.target)
    except ValueError as error:
        cause = "a character cannot be encoded" if isinstance(error, UnicodeError) else str(error)
        raise spec.error(f"{cause.lower()}. Write the command as for a shell.") from None
    if not words or not words[0]:
        raise spec.error("the command is missing. Name it, as in 'exec:rtl_sdr -f 70M -'.")
    # Split again with the quotes kept: a quoted | is an argument, as for the far end of ssh.
    as_typed = shlex.shlex(spec.target, posix=False)
    as_typed.whitespace_split, as_typed.commenters = True, ""
    try:
        operator = next((w for w in as_typed if w in _SHELL_SYNTAX and w in words), None)
    except ValueError:  # this mode knows no backslash
        operator = None
    if operator:
        raise spec.error(
            f"no shell runs, so {operator} would be an argument. Quote it if it is one, "
            "or else name a shell: exec:sh -c 'COMMAND'."
        )
    return tuple(words)


def _why_not(program: str, error: OSError) -> str:
    if error.errno == errno.ENOENT and "/" in program and os.path.exists(program):
        advice = "Its interpreter is missing: check its first line."
    elif error.errno == errno.ENOENT:
        advice = "Install it, or give its full path. The service cannot see /home, /root or /tmp."
    elif error.errno == errno.EACCES:
        advice = "Check that it is a program, and that this user may run it (chmod +x)."
    elif error.errno == errno.ENOEXEC:
        advice = "A script needs a first line such as #!/bin/sh."
    else:
        advice = "Check the path, and the limits on processes and files."
    return f"{shown(program)} cannot be started: {error.strerror}. {advice}"


def _ending(status: int | None) -> str:
    if status is not None and status < 0:
        return f"was ended by signal {-status} ({signal.strsignal(-status)})"
    return f"exited with status {status}"
