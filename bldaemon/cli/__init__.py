"""The command line. Each command is one module, loaded only when it is used.

options, streams, reporting and recording serve several commands. installation and first_config are
behind `service`, and dice_prompt is behind `dice`.
"""

import gc
import importlib
import os
import signal
import sys

import click

from bldaemon.cli import streams
from bldaemon.errors import BldaemonError

# Module bldaemon.cli.NAME, with _ for -, holds a click command called `command`.
COMMANDS = (
    "run",
    "read",
    "status",
    "reload",
    "reset",
    "extract",
    "sample",
    "dice",
    "calibrate",
    "assess",
    "predict",
    "devices",
    "check-config",
    "service",
    "completion",
)


class _LazyGroup(click.Group):
    """Keeps numpy out of `status` and `read`, which shell scripts call in loops."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        gc.disable()  # imports make many objects and no garbage, so collecting only slows them
        module = importlib.import_module(f"bldaemon.cli.{cmd_name.replace('-', '_')}")
        gc.freeze()
        gc.enable()
        command: click.Command = module.command
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            streams.say("interrupted, so the output is not whole.")
            sys.exit(128 + signal.SIGINT)


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="bldaemon")
def cli() -> None:
    """Uniform bytes from a hardware random number generator, or nothing."""


def main() -> None:
    # No command does linear algebra worth a thread pool, and an idle one costs memory and CPU.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    streams.guard_standard_output()
    try:
        with streams.stoppable():
            cli(prog_name="bldaemon")
    except BldaemonError as error:
        streams.say(str(error))
        sys.exit(error.exit_code)
    except MemoryError:
        streams.say("the memory has run out. Use a smaller input, or free some memory.")
        sys.exit(BldaemonError.exit_code)
    except OSError as error:
        streams.drop_unwritten()
        place = f"{error.filename}: " if error.filename else ""
        streams.say(
            f"{place}{error.strerror or error}. Check the path, its permissions and the free space."
        )
        sys.exit(BldaemonError.exit_code)
