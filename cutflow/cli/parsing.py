"""How every command reads its options: none is silently dropped, and a fraction is a number."""

import copy
from typing import Any

import click


class Command(click.Command):
    """A command that refuses two values for an option that takes one. Click itself would keep the last."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        single = [
            option
            for option in self.params
            if isinstance(option, click.Option) and not (option.multiple or option.is_flag or option.count)
        ]
        parser = self.make_parser(ctx)
        for option in single:
            collecting = copy.copy(option)
            collecting.multiple = True
            collecting.add_to_parser(parser, ctx)
        given = parser.parse_args(list(args))[0]
        for option in single:
            values = list(dict.fromkeys(given.get(option.name, ())))
            if len(values) > 1 and not ctx.resilient_parsing:
                flag = max(option.opts, key=len)
                raise click.UsageError(f"{flag} takes one value, but is given {values[0]!r} and {values[1]!r}")
        return super().parse_args(ctx, args)


class CommandGroup(click.Group):
    command_class = Command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """List the commands in the order of their definition, each with its whole first sentence."""
        summaries = [(name, command.get_short_help_str(limit=1000)) for name, command in self.commands.items()]
        with formatter.section("Commands"):
            formatter.write_dl(summaries)


def grid_option(flag: str, description: str, metavar: str = "GRID") -> Any:
    """An option whose repeats add up to one grid."""

    def joined(context: click.Context, option: click.Parameter, parts: tuple[str, ...]) -> str | None:
        return ",".join(parts) if parts else None

    return click.option(flag, metavar=metavar, multiple=True, callback=joined, help=description)


class Fraction(click.ParamType):
    """A number written like 0.5, 1/2 or −3/2."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        from cutflow.inputs.grid import read_number  # It loads NumPy, which --help does without.

        return read_number(param.opts[0] if param else "a number", value)
