"""The command `monitor`."""

from typing import Annotated

import typer

from cardiorec.cli.device_options import Port
from cardiorec.core.errors import DeviceError


def monitor(
    port: Port = None,
    http_port: Annotated[
        int,
        typer.Option(metavar="N", min=0, max=65535, help="The page's port on 127.0.0.1; 0 takes a free one."),
    ] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
) -> None:
    """Show live traces, rates and ST in a browser, until Ctrl-C.

    It stores nothing itself. To watch and record, run `cardiorec device start` first.

    \b
    Examples:
      cardiorec monitor
      cardiorec monitor --http-port 8040 --no-browser
    """
    import threading
    import webbrowser
    from contextlib import suppress

    from cardiorec._spec import frames
    from cardiorec.browser.monitor import MonitorSession
    from cardiorec.browser.server import MonitorServer
    from cardiorec.device.device import Device
    from cardiorec.device.live import LiveView

    with Device(port) as device, LiveView(device) as view:
        session = MonitorSession(view)
        with MonitorServer(session, http_port) as server, suppress(KeyboardInterrupt):
            typer.echo(f"Live view: {server.url}  (Ctrl-C ends it)")
            if browser:
                # Some browsers do not return until they are closed.
                threading.Thread(target=webbrowser.open, args=[server.url], daemon=True).start()
            session.follow()
    if view.end_reason == frames.CONNECTION_LOST:
        raise DeviceError("the connection to the recorder was lost; on a battery, its recording goes on")
    if view.end_reason in (frames.STORAGE_FULL, frames.STORAGE_FAILED):
        raise DeviceError(f"the recording ended early ({view.end_reason})")
    if view.end_reason:
        typer.echo(f"The recorder has stopped: {view.end_reason}")
