"""Prints the man page, made from the commands' own help. `make manual` saves it."""

import inspect
from collections.abc import Iterable, Iterator

import click

from bldaemon.cli import SECTIONS, cli
from bldaemon.cli.sections import SectionedCommand

_DESCRIPTION = """\
bldaemon reads raw, biased samples from a hardware random number generator, removes the bias, \
watches the source's health, and serves uniform bytes on a FIFO or a socket.

The output is exact if the model holds: if the source is independent, or is the Markov chain that \
calibrate fitted. A hash called the margin absorbs slow drift and faint correlation. Any other \
source is conditioned with SHA-256, and labelled so. With --fallback, so are samples that stop \
fitting their model. For a live source a last stage, the \
backstop, keeps keys no worse than those of /dev/urandom even if the model is wrong. It makes any \
bytes look uniform, so test a device with --no-backstop. No statistic can tell noise from a good \
pseudo-random stream. The drivers were tested on emulators only."""

_TABLES = {
    "SOURCES": {
        "PATH, or -": "A file, or standard input.",
        "sim:bias=0.7[,rho=0.1][,seed=1][,rate=BITS_PER_S]": "The simulator. Make no keys from it.",
        "serial:PATH[,baud=N]": "Any serial port.",
        "serial:PATH,poll=TEXT[,reply=BYTES]": "A board that must be asked. TEXT is sent again "
        r"when BYTES have come, or the line goes quiet. It may hold \n, \r, \t, \0, \\ and \xHH.",
        "usb:VID:PID[,endpoint=N]": "Any USB bulk endpoint.",
        "device:PATH": "A character device or a named pipe, whose writer may come and go.",
        "exec:COMMAND": "A program's standard output. COMMAND is split as a shell would split it, "
        "and no shell runs. When it exits, it is started again.",
        "audio[:CARD][,rate=N][,channels=N][,depth=BITS]": "A sound card, by number or name, with "
        "no resampling. Sound in the room is not secret, and only the noise is credited.",
        "MODEL[:PATH]": "A model that bldaemon devices lists.",
    },
    "EXIT STATUS": {
        "0": "Done; or an endless command, such as run, got SIGINT or SIGTERM.",
        "1": "A failure at run time: a device, a permission, a disk.",
        "2": "Bad usage, config or input format.",
        "3": "The source failed its tests, or calibrate rejects it, or a test of assess fails.",
        "129, 130, 143": "Cut short by SIGHUP, SIGINT or SIGTERM.",
    },
    "ENVIRONMENT": {
        "BLDAEMON_CPU=portable": "Use no CPU extension. The output is the same.",
        "BLDAEMON_FEED_KERNEL=1": "Feed the kernel's pool, as if the config had a kernel section.",
    },
    "FILES": {
        "/etc/bldaemon/config.yaml": "The service's config.",
        "/run/bldaemon/random.fifo, random.sock, egd.sock": "Its outputs, for group bldaemon-read.",
        "/run/bldaemon/control.sock": "Its control socket, for group bldaemon.",
    },
}


def _roff(text: str) -> str:
    paragraphs = (" ".join(part.split()) for part in text.split("\n\n"))
    escaped = (part.replace("\\", r"\e").replace("-", r"\-") for part in paragraphs)
    return "\n.PP\n".join(r"\&" + part for part in escaped)


def _entry(term: str, meaning: str) -> str:
    return f".TP\n.B {_roff(term)}\n{_roff(meaning)}"


def _commands(group: click.Group, parent: click.Context, names: Iterable[str]) -> Iterator[str]:
    for name in names:
        command = group.get_command(parent, name)
        assert command
        # The page need not say under each command that there is a --help.
        context = click.Context(command, parent, name, help_option_names=[])
        if isinstance(command, click.Group):
            yield from _commands(command, context, command.list_commands(context))
            continue
        assert isinstance(command, SectionedCommand)
        usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
        yield f".SS {_roff(usage)}\n{_roff(inspect.cleandoc(command.help or ''))}"
        if command.examples:
            yield from (".PP\n.I Examples:\n.nf", *map(_roff, command.examples), ".fi")
        for title, rows in command.option_rows(context):
            yield f".PP\n.I {_roff(title)}:"
            yield from (_entry(*row) for row in rows)


def man_page() -> str:
    parts = [
        '.TH BLDAEMON 1 "" bldaemon "User Commands"',
        ".SH NAME\nbldaemon \\- uniform bytes from a hardware random number generator, or nothing",
        ".SH SYNOPSIS\n.B bldaemon\nCOMMAND [OPTIONS]",
        f".SH DESCRIPTION\n{_roff(_DESCRIPTION)}",
    ]
    context = click.Context(cli, info_name="bldaemon")
    for title, names in SECTIONS.items():
        parts += [f".SH COMMANDS: {title.upper()}", *_commands(cli, context, names)]
    for title, rows in _TABLES.items():
        parts += [f".SH {title}", *(_entry(*row) for row in rows.items())]
    return "\n".join(parts) + "\n"


if __name__ == "__main__":
    print(man_page(), end="")
