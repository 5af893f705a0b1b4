"""The list of commands."""

import click

import cardiorec
from cardiorec.cli.analyze import analyze, calibrate, settings
from cardiorec.cli.bench import monitor, record, simulate
from cardiorec.cli.convert import convert
from cardiorec.cli.demo import demo
from cardiorec.cli.device import device_app
from cardiorec.cli.info import info
from cardiorec.cli.option import Commands
from cardiorec.cli.rank import rank
from cardiorec.cli.review import export, review
from cardiorec.core.errors import naming_flags


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(cardiorec.__version__, message="cardiorec %(version)s", help="Show the version.")
@click.pass_context
def app(context: click.Context) -> None:
    """Record and analyse ECG, pulse and respiration. Not a medical device.

    \b
    Examples:
      cardiorec demo                 try it all, with no hardware
      cardiorec analyze night.edf    a report on a file
      cardiorec review night.edf     look at its beats, and correct them
      cardiorec review               do a whole study in the browser
      cardiorec device download      fetch recordings from a recorder
      cardiorec monitor              live traces in the browser
    """
    context.with_resource(naming_flags())


for command in (
    demo,
    analyze,
    review,
    info,
    settings,
    rank,
    convert,
    export,
    calibrate,
    record,
    monitor,
    simulate,
    device_app,
):
    app.add_command(command)
