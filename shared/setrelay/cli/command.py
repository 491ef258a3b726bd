"""The command class of both programs."""

import copy
from typing import Any

from typer.core import TyperCommand, TyperOption

from setrelay.errors import InputError


class Command(TyperCommand):
    """A Typer command that refuses different values for an option that takes only one."""

    # The context's class is Click's or Typer's own, by Typer's version.
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing:
            self._refuse_repeats(ctx, list(args))
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """List options under their headings, which Typer does only through Rich."""
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
            heading = getattr(parameter, "rich_help_panel", None) or usual
            if line := parameter.get_help_record(ctx):
                sections.setdefault(heading, []).append(line)
        for heading in filter(sections.get, sections):
            with formatter.section(heading):
                formatter.write_dl(sections[heading])

    def _refuse_repeats(self, context: Any, arguments: list[str]) -> None:
        # The parser keeps only the last value, so a copy parses first, with every option a list.
        twin, single = copy.copy(self), []
        twin.params = list(map(copy.copy, self.params))
        for option in twin.params:
            if isinstance(option, TyperOption) and not (option.multiple or option.is_flag):
                option.multiple = True
                single.append(option)
        given, _, _ = twin.make_parser(context).parse_args(arguments)
        for option in single:
            values = given.get(option.name or "")
            # The values are not shown, since a URL may hold a password.
            if isinstance(values, list) and len(set(values)) > 1:
                raise InputError(
                    f"{option.opts[0]} is given more than once, with different values",
                    "It takes one value. Leave the others out.",
                )
