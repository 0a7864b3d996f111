"""The class of every command. It warns of flags that have no effect, before the command runs."""

from collections import Counter
from contextlib import suppress
from typing import Any

from typer.core import TyperCommand

from api.cli.effects import Run, without_effect
from api.cli.output import warn
from api.setup.config import Config, typed
from emulator.base.errors import FadelineError


class CheckedCommand(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        in_order = self.make_parser(ctx).parse_args(list(args))[2]
        self._given = Counter(each for each in in_order if each.param_type_name == "option")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        flags = {}
        for option, count in self._given.items():
            flags[str(option.name)] = flag = "/".join((*option.opts, *option.secondary_opts))
            if count > 1 and not option.multiple:
                warn(f"{flag} is given {count} times; only the last has an effect")
        if self.name != "serve":  # it checks its settings itself, together with those of its file and the environment
            with suppress(FadelineError):  # the command will refuse it in its own words
                settings = flags.keys() & getattr(self.callback, "settings", ())
                config = Config.parse(typed({name: ctx.params[name] for name in settings}))
                warn(*without_effect(str(self.name), Run(config, ctx.params), flags))
        return super().invoke(ctx)
