"""The command line. Each command is one module, loaded only when it is used.

flags, options, sections, invocation, streams, reporting and recording serve several commands.
installation and first_config are behind `service`, status_text is behind `status`, next_command is
behind `calibrate`, and dice_prompt is behind `dice`.
"""

import gc
import importlib
import os
import signal
import sys

import click

from bldaemon.cli import streams
from bldaemon.errors import BldaemonError

# In the order that a newcomer needs them. Module bldaemon.cli.NAME, with _ for -, holds a click
# command called `command`.
SECTIONS = {
    "From a device to a key": ("devices", "calibrate", "extract"),
    "Serving bytes all the time": ("service", "run", "status", "read"),
    "Looking after the daemon": ("check-config", "reload", "reset"),
    "Other tools": ("sample", "dice", "assess", "predict", "completion"),
}
COMMANDS = tuple(name for names in SECTIONS.values() for name in names)
_LONGEST = max(map(len, COMMANDS))
_SHORT_HELP = 80  # characters; enough that no command's first sentence is cut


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

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, names in SECTIONS.items():
            commands = filter(None, (self.get_command(ctx, name) for name in names))
            rows = [(each.name or "", each.get_short_help_str(_SHORT_HELP)) for each in commands]
            with formatter.section(title):
                formatter.write_dl([(name.ljust(_LONGEST), words) for name, words in rows])

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            streams.say("interrupted, so the output is not whole.")
            sys.exit(128 + signal.SIGINT)


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="bldaemon")
def cli() -> None:
    """Uniform bytes from a hardware random number generator, or nothing.

    Start with `bldaemon devices`. Each command has its own --help.
    """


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
