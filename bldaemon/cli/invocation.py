"""How this program was started, so that a command that it suggests can be pasted."""

import os
import shutil
import sys

from bldaemon.common.quoting import shell_quoted


def program() -> tuple[str, ...]:
    """An owner who needed sudo for this command needs it for the next one too."""
    under_sudo = "SUDO_USER" in os.environ and os.geteuid() == 0
    return ("sudo",) * under_sudo + _executable()


def _executable() -> tuple[str, ...]:
    """The bare name only where the shell would find this same installation by it."""
    as_module = os.path.basename(sys.argv[0]) == "__main__.py"
    script = os.path.join(os.path.dirname(sys.executable), "bldaemon") if as_module else sys.argv[0]
    if (found := shutil.which("bldaemon")) and os.path.realpath(found) == os.path.realpath(script):
        return ("bldaemon",)
    return (sys.executable, "-m", "bldaemon") if as_module else (script,)


def command_line(*words: str) -> str:
    return " ".join(map(shell_quoted, [*program(), *words]))
