"""Help in titled sections, with what is commonly needed first. The man page has the same ones."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import click

Sections = Mapping[str, Sequence[str]]  # under each title, the names of its flags
COMMON = "Common options"


class SectionedCommand(click.Command):
    """`sections` name each option by its longest flag, and the first to name it gets it.

    `examples` are whole command lines.
    """

    def __init__(
        self,
        *arguments: Any,
        sections: Sections | None = None,
        examples: Sequence[str] = (),
        **keywords: Any,
    ) -> None:
        super().__init__(*arguments, **keywords)
        self.sections, self.examples = sections or {}, examples
        for option in self.params:
            if isinstance(option.type, click.IntRange):
                option.metavar = option.metavar or "N"
            elif isinstance(option.type, click.Path):
                option.metavar = option.metavar or "FILE"

    def option_rows(self, ctx: click.Context) -> Iterator[tuple[str, list[tuple[str, str]]]]:
        """Each section's title and rows.

        A row has the option's own words, without the bounds that click would add. Most bounds
        matter to nobody, and the error for a number outside them states them.
        """
        rows = {
            max(option.opts, key=len): (record[0], option.help or "")
            for option in self.get_params(ctx)
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx))
        }
        rest = "Other options" if self.sections else "Options"
        for title, flags in [*self.sections.items(), (rest, list(rows))]:
            if members := [rows.pop(flag) for flag in flags if flag in rows]:
                yield title, members

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """The examples come first, as a long list of options would push them out of sight."""
        if self.examples:
            with formatter.section("Examples"):
                for example in self.examples:  # Wrapped, it could not be pasted.
                    formatter.write(f"{' ' * formatter.current_indent}{example}\n")
        for title, rows in self.option_rows(ctx):
            with formatter.section(title):
                formatter.write_dl(rows)
