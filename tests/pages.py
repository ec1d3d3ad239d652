"""Taking commands from a page of the manual, and running them in a shell."""

import contextlib
import os
import re
import shlex
import signal
import subprocess

from tests.support import BLDAEMON, ROOT


def section(page, heading):
    return page.split(f"\n## {heading}\n")[1].split("\n## ")[0]


def each_block(page, heading, language="sh"):
    return re.findall(rf"```{language}\n(.*?)```", section(page, heading), re.DOTALL)


def blocks(page, heading, language="sh"):
    return "".join(each_block(page, heading, language))


def replaced(text, old, new):
    assert old in text, f"the page no longer has {old!r}"
    return text.replace(old, str(new))


def shell(folder, script, command=BLDAEMON, patience=90, **environment):
    """Runs `script` in `folder`, where `bldaemon` is `command`. Gives all that it printed."""
    program, log = folder / "bin/bldaemon", folder / "log"
    program.parent.mkdir(exist_ok=True)
    program.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, command))} "$@"\n')
    program.chmod(0o755)
    environment |= {"PATH": f"{program.parent}:{os.environ['PATH']}", "PYTHONPATH": str(ROOT)}
    with log.open("w") as output:
        process = subprocess.Popen(
            ["sh", "-ec", f"{script}\nwait $!"],  # so a daemon's own exit code counts too
            cwd=folder,
            env=os.environ | environment,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(patience)
        assert process.returncode == 0, log.read_text()
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    return log.read_text()
