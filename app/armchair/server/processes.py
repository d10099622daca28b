"""Starting and stopping the server's processes."""

import functools
import gc
import logging
import multiprocessing
import os
import signal
import socket
import threading

import uvicorn
from starlette.types import ASGIApp
from uvicorn.supervisors import Multiprocess

from armchair import logging_setup
from armchair.config import Config
from armchair.errors import Unavailable
from armchair.store import jobs
from armchair.store.database import Database, narrow_encoding
from armchair.store.migrate import migrate
from bandits.errors import InputError

_GRACE_SECONDS = 8  # Docker kills after 10.

logger = logging.getLogger("armchair")


def serve(config: Config) -> bool:
    """Serve until SIGTERM or Ctrl-C. False if the server could not start."""
    if not (config.is_loopback or config.needs_key or config.allow_no_key):
        raise InputError(
            f"--host {config.host} would let anyone who reaches this machine use the service. "
            "Set an API key in ARMCHAIR_API_KEY, or pass --allow-no-key."
        )
    logging_setup.configure(config.log_level)
    database = config.open_database()
    with database.owned(), _bind(config) as listener:
        _prepare(database)
        host = f"[{config.host}]" if ":" in config.host else config.host
        address = f"http://{host}:{listener.getsockname()[1]}"
        logger.info("starting", extra={"address": address, "database": str(database)})
        return _run(config, listener)


def _bind(config: Config) -> socket.socket:
    """Take the port at once, but refuse connections until the policies are loaded."""
    listener = socket.socket(socket.AF_INET6 if ":" in config.host else socket.AF_INET)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((config.host, config.port))
    except OSError as error:
        listener.close()
        raise InputError(
            f"Cannot listen on {config.host}, port {config.port}: {error.strerror}. "
            "Pass another --host or --port."
        ) from None
    return listener


def _prepare(database: Database) -> None:
    try:
        migrate(database)
        if database.file:  # This server owns the file, so no other is running its jobs.
            with database.writing(freeing=True) as connection:
                jobs.release_all(connection)
        with database.reading() as connection:
            if encoding := narrow_encoding(connection):
                logger.warning(
                    f"The database's encoding is {encoding}, so an id or a name with other "
                    "characters gets 422. Move the state to a database in UTF8."
                )
    except Unavailable as error:
        option = "--state" if database.file else "--database"
        raise InputError(f"{database}: {str(error).rstrip('.')}. Check {option}.") from None
    finally:
        database.close()


def _run(config: Config, listener: socket.socket) -> bool:
    settings = uvicorn.Config(
        functools.partial(_application, config),
        factory=True,
        workers=config.workers,
        lifespan="on",
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_keep_alive=75,  # Longer than a proxy's, so that the proxy closes first.
        timeout_graceful_shutdown=_GRACE_SECONDS,
        timeout_worker_healthcheck=60,
    )
    if config.workers > 1:
        supervisor = Multiprocess(settings, sockets=[listener])
        supervisor.run()
        return not any((process.exitcode or 0) > 0 for process in supervisor.processes)
    server = uvicorn.Server(settings)
    # After a clean shutdown, uvicorn raises the signal again for the handler that it found.
    for stop in (signal.SIGTERM, signal.SIGINT):
        signal.signal(stop, server.handle_exit)
    server.run([listener])
    return server.started or server.should_exit


def _application(config: Config) -> ASGIApp:
    """Called once in each worker process."""
    from armchair.server.application import create_app

    logging_setup.configure(config.log_level)
    if parent := multiprocessing.parent_process():
        threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    application = create_app(config)
    gc.freeze()  # A full collection would walk every imported library, while requests wait.
    return application


def _end_with(parent: multiprocessing.process.BaseProcess) -> None:
    """If the parent is killed, its workers must not keep the port and the state."""
    parent.join()
    os.kill(os.getpid(), signal.SIGTERM)
