"""How an option is declared, and the options that several commands share."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click

from cardiorec.core.errors import InputError

Command = TypeVar("Command", bound=Callable[..., Any])

# Whoever opens the file says what is wrong with it.
PATH = click.Path(readable=False, path_type=Path)
_LONGEST_DAYS = 90
_INTERRUPTED_STATUS = 130  # as a shell gives it: 128 and the signal's number


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        """In the order in which one would use them, and not by the alphabet."""
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        """Click would end with status 1 at Ctrl-C, which a script cannot tell from a failed file."""
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            ctx.exit(_INTERRUPTED_STATUS)


def option(
    flag: str, metavar: str, description: str, name: str = "", **more: Any
) -> Callable[[Command], Command]:
    """Declare an option that takes a value. `name` is the parameter's, if that is not the flag's."""
    return click.option(flag, *filter(None, [name]), metavar=metavar, help=description, **more)


def argument(name: str, metavar: str, description: str, **more: Any) -> Callable[[Command], Command]:
    return click.argument(name, metavar=metavar, help=description, **more)


port_option = option(
    "--port",
    "PORT",
    "The recorder's serial port. Default: the only one found.",
    envvar="CARDIOREC_PORT",
    show_envvar=True,
)
duration_option = option("--duration", "TIME", "End after this long, as in 90s, 10min or 24h.")
http_port_option = option(
    "--http-port",
    "N",
    "The page's port on 127.0.0.1; 0 takes a free one.",
    type=click.IntRange(0, 65535),
    default=0,
)
browser_option = click.option(
    "--browser/--no-browser", default=True, show_default=True, help="Open the page in a browser."
)
set_option = option(
    "--set", "NAME=VALUE", "Change one of `cardiorec settings`. Repeatable.", "changes", multiple=True
)
show_patient_option = click.option(
    "--show-patient", is_flag=True, help="Put the patient's name and birth date in the outputs."
)
adopt_option = option(
    "--adopt", "FILE", "Take over the corrections of an earlier version of the file.", type=PATH
)
corrections_option = option(
    "--corrections", "PATH", "Their file or folder, if they are not beside the results.", type=PATH
)


def setting_changes(assignments: Sequence[str]) -> dict[str, str]:
    """Return the value of each NAME=VALUE of --set by its name, still as text."""
    changes: dict[str, str] = {}
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, as in ecg.window=9, not {assignment!r}")
        changes[name.strip()] = value.strip()
    return changes


def parse_duration_s(text: str | None) -> int:
    """Return whole seconds, or 0 for no limit."""
    if text is None:
        return 0
    from cardiorec.core.durations import DAY_S, parse_duration  # loads NumPy, which --help does without

    duration_s = round(parse_duration(text) or 0)
    if not 1 <= duration_s <= _LONGEST_DAYS * DAY_S:
        raise InputError(f"--duration is from 1s to {_LONGEST_DAYS}d, as in 90s, 10min or 24h, not {text!r}")
    return duration_s
