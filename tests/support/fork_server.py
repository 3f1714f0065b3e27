"""Forks a `streamsv` process on request, with its libraries and usual kernels loaded.

A new interpreter spends over a second on those, and the tests start hundreds. Each is still a
process of its own, with its own streams, signals and exit status.
"""

import gc
import json
import os
import signal
import socket
import sys
from importlib import import_module

from streamsv import create_filter
from streamsv.cli.main import main

LARGEST_REQUEST = 1 << 17


def preload():
    for name in ("run", "replay", "simulate", "state", "fit", "plot"):
        import_module(f"streamsv.cli.{name}")
    for name in ("file", "kafka", "mqtt"):
        import_module(f"streamsv_connectors.{name}")
    for model in ("market", "sv"):
        create_filter(model=model).update_many([0.01, -0.01, 0.5, 0.01])
    gc.freeze()


def serve(requests):
    """Returns only in a new process, which is then to run the command."""
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        text, files, _, _ = socket.recv_fds(requests, LARGEST_REQUEST, 4)
        if not text:
            sys.exit()
        if not os.fork():
            requests.close()
            return start(*files, **json.loads(text))
        for each in files:
            os.close(each)


def start(reports, *streams, arguments, folder, environment):
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if child := os.fork():  # This one stays behind, to tell how the command ends.
        for each in streams:
            os.close(each)
        os.write(reports, b"%d\n" % child)
        os.write(reports, b"%d\n" % os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
        os._exit(0)
    os.close(reports)
    for number, each in enumerate(streams):
        os.dup2(each, number)
        os.close(each)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv[1:], sys.path[0] = arguments, folder


if __name__ == "__main__":
    preload()
    serve(socket.socket(fileno=int(sys.argv[1])))
    main()
