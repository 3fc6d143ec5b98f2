"""A group that imports a sub-command only to run it, so that `--help` is quick."""

from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import Any

import click


class LazyGroup(click.Group):
    def __init__(
        self,
        *args: Any,
        summaries: Mapping[str, str],
        load: Callable[[str], click.Command],
        aliases: Mapping[str, str] | None = None,
        heading: str = "Commands",
        **kwargs: Any,
    ) -> None:
        super().__init__(*args, **kwargs)
        self._summaries, self._load, self._aliases, self._heading = summaries, load, aliases or {}, heading

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self._summaries)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        name = self._aliases.get(cmd_name, cmd_name)
        if name in self._summaries:
            return self._load(name)
        if ctx.resilient_parsing:
            return None
        hint = "".join(f"Did you mean {near!r}? " for near in get_close_matches(name, self._summaries, n=1))
        raise click.UsageError(f"{name!r} is not known. {hint}Choose from {', '.join(self._summaries)}.", ctx)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        also = {name: f" ({alias})" for alias, name in self._aliases.items()}
        with formatter.section(self._heading):
            formatter.write_dl([(name + also.get(name, ""), summary) for name, summary in self._summaries.items()])
