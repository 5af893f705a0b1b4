"""How the commands declare an option whose help states its own default."""

from typing import Any

import typer


def option(flag: str, metavar: str, description: str, **more: Any) -> Any:
    return typer.Option(flag, metavar=metavar, help=description, show_default=False, **more)
