"""`bldaemon run`."""

import os
import signal
from typing import Any

import click
from msgspec.structs import replace

from bldaemon.cli.flags import PATH
from bldaemon.cli.options import CHOICE_SECTIONS, backstop_option, choice_options
from bldaemon.cli.sections import COMMON, SectionedCommand
from bldaemon.cli.streams import stop_with
from bldaemon.common.choices import Choices
from bldaemon.documents.config import DEFAULT_PATH, Config, OutputConfig, SourceConfig
from bldaemon.errors import InputError


@click.command(
    "run",
    cls=SectionedCommand,
    sections={
        COMMON: ("--source", "--profile", "--socket", "--fifo", "--control", "--config"),
        **CHOICE_SECTIONS,
    },
    examples=[
        "bldaemon run --source infnoise --profile profile.yaml --socket random.sock",
        "bldaemon run --config config.yaml",
    ],
)
@click.option(
    "--config",
    "path",
    type=PATH,
    help=f"Read the settings from this file. Default, with no --source: {DEFAULT_PATH}.",
)
@click.option(
    "--source",
    "sources",
    multiple=True,
    metavar="SOURCE",
    help="A device to read, as `bldaemon devices` names it. May be repeated.",
)
@click.option("--fifo", type=PATH, metavar="PATH", help="Serve bytes on this named pipe.")
@click.option("--socket", type=PATH, metavar="PATH", help="Serve bytes on this Unix socket.")
@click.option(
    "--egd", type=PATH, metavar="PATH", help="Serve programs that speak EGD on this Unix socket."
)
@click.option(
    "--control",
    type=PATH,
    metavar="PATH",
    help="Answer `status`, `reload` and `reset` on this Unix socket. They need one.",
)
@backstop_option
@choice_options()
def command(
    path: str | None,
    sources: tuple[str, ...],
    control: str | None,
    backstop: bool | None,
    choices: Choices,
    **paths: Any,
) -> None:
    """Run the daemon, in the foreground.

    A flag replaces its counterpart in the config file. SIGHUP reloads that file, and SIGTERM
    stops the daemon.
    """
    stop_with(0)
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until the daemon can reload
    if path is None and not sources:
        if not os.path.exists(DEFAULT_PATH):
            raise InputError(
                "name a source with --source, or a config with --config. `bldaemon devices` lists "
                "what is attached; --source sim:bias=0.7 is for a trial without a device."
            )
        path = DEFAULT_PATH
    if path is None and not any(paths.values()):
        raise InputError("name an output: --fifo PATH, --socket PATH or --egd PATH.")
    if "" in (control, *paths.values()):
        raise InputError("a path is empty. Check --fifo, --socket, --egd and --control.")

    def with_flags(config: Config) -> Config:
        entries = [SourceConfig(source=source) for source in sources] or config.sources
        return replace(
            config,
            sources=tuple(entry.under(choices) for entry in entries),
            outputs=_with_paths(config.outputs, paths),
            control=control or config.control,
            backstop=config.backstop if backstop is None else backstop,
        )

    from bldaemon.daemon.service import serve
    from bldaemon.daemon.setup import FEED_KERNEL, load_setup

    serve(lambda: load_setup(path, with_flags, os.environ.get(FEED_KERNEL) == "1"))


def _with_paths(outputs: tuple[OutputConfig, ...], paths: Any) -> tuple[OutputConfig, ...]:
    named = tuple(OutputConfig(type=kind, path=path) for kind, path in paths.items() if path)
    return tuple(output for output in outputs if not paths[output.type]) + named
