"""A `streamsv` process from the fork server, handled as a Popen is."""

import json
import os
import select
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def _server():
    """It ends when this process does, and its socket with it."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    script = Path(__file__).with_name("fork_server.py")
    with theirs:
        # Python judges its streams once, at the start, and pipes pass for anything.
        server = subprocess.Popen(
            [sys.executable, script, str(theirs.fileno())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=[theirs.fileno()],
        )
    return ours, server


class Forked:
    def __init__(self, arguments, stderr, cwd=None):
        (its_input, stdin), (stdout, its_output), (reports, its_reports) = (
            os.pipe() for _ in range(3)
        )
        request = {
            "arguments": list(map(str, arguments)),
            "folder": str(Path(cwd or ".").resolve()),
            "environment": dict(os.environ),
        }
        given = [its_reports, its_input, its_output]
        socket.send_fds(_server()[0], [json.dumps(request).encode()], [*given, stderr.fileno()])
        for each in given:
            os.close(each)
        self.stdin, self.stdout = os.fdopen(stdin, "wb", 0), os.fdopen(stdout, "rb", 0)
        self._reports = os.fdopen(reports, "rb", 0)
        self.pid, self.returncode = int(self._reports.readline()), None

    def wait(self, timeout=None):
        if self.returncode is None:
            if not select.select([self._reports], [], [], timeout)[0]:
                raise subprocess.TimeoutExpired("streamsv", timeout)
            self.returncode = int(self._reports.readline())
        return self.returncode

    def poll(self):
        with suppress(subprocess.TimeoutExpired):
            return self.wait(0)

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stdin.close()
        self.stdout.close()
        self.wait()
        self._reports.close()
