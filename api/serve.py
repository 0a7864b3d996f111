"""`fadeline serve` from start to exit: ports, signals, the HTTP server and systemd."""

import gc
import signal
import socket
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing

import sdnotify

from api.daemon.daemon import Daemon
from api.daemon.log import LOGGER
from api.setup.config import Config
from api.setup.endpoints import settle_with_files
from emulator.base.errors import FadelineError

_TICK_S = 0.1
_WATCHDOG_EVERY_S = 1.0


def serve(config: Config, on_ready: Callable[[Daemon, str], None], on_tick: Callable[[Daemon], None]) -> None:
    """Run until a signal, the end of the input or an error. `on_ready` is given the API's URL."""
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda received, _: signals.append(received))
    (config, notes), systemd = settle_with_files(config), sdnotify.SystemdNotifier()

    # The ports come first: if one is taken, the transmitter is never keyed.
    with _listen(config) as listener, ExitStack() as http, closing(Daemon(config, notes)) as daemon:
        # Imported while the worker process starts.
        from api.dashboard.routes import add_dashboard
        from api.rest.app import make_app, make_server

        add_dashboard(app := make_app(daemon), daemon)
        server, worker = make_server(app), daemon.worker
        gc.freeze()  # a full collection of all that was imported would delay a request for tens of milliseconds
        while not (worker.report or signals or worker.finishes_within(_TICK_S / 10)):
            pass
        if worker.report and not signals:
            thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
            thread.start()
            http.callback(thread.join)
            http.callback(setattr, server, "should_exit", True)
            host = f"[{config.host}]" if ":" in config.host else config.host
            daemon.remember()
            on_ready(daemon, f"http://{host}:{listener.getsockname()[1]}")
            systemd.notify("READY=1")
            fed_s = 0.0
            while thread.is_alive() and not (signals or worker.finishes_within(_TICK_S)):
                on_tick(daemon)
                if time.monotonic() - fed_s > _WATCHDOG_EVERY_S:
                    fed_s = time.monotonic()
                    systemd.notify(f"WATCHDOG=1\nSTATUS={daemon.report.health.state}")
                    daemon.remember()  # a scenario changes the channel with no request
                    daemon.log.update(daemon.status())
            systemd.notify("STOPPING=1")
    if worker.report:
        daemon.log.update(daemon.status())
    if worker.report and worker.report.transmitting:
        LOGGER.error("The radio could not be muted. If it has power, it may still be transmitting.")
    if config.once and signals:
        LOGGER.warning("Stopped before the end of the input. Samples that the sink had not yet taken are lost.")
    if worker.error:
        raise worker.error


def _listen(config: Config) -> socket.socket:
    family = socket.AF_INET6 if ":" in config.host else socket.AF_INET
    try:
        listener = socket.create_server((config.host, config.port), family=family)
    except (OSError, TypeError) as error:
        reason = str(getattr(error, "strerror", None) or error).split(" (while")[0]
        raise FadelineError(f"cannot listen on {config.host}:{config.port}: {reason}; see --host and --port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each reply waits 40 ms for an ACK
    return listener
