"""The command `demo`."""

from pathlib import Path
from typing import Annotated

import typer


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the reports go.")] = Path("cardiorec-demo"),
    replay: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Play this recording instead of a generated person.")
    ] = None,
) -> None:
    """Record on a simulated recorder, download, and write a report. Needs no hardware.

    The real firmware runs in MicroPython. Without --replay it records a generated person at rest and on a
    bicycle ramp, and a generated day of blood pressure is screened as well.

    \b
    Examples:
      cardiorec demo
      cardiorec demo --replay bidmc01.hea --out replayed
    """
    from cardiorec.cli.demo_run import demonstrate_generated, demonstrate_replay

    if replay:
        demonstrate_replay(replay, out)
    else:
        demonstrate_generated(out)
