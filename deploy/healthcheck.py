"""The image's health check. It asks /healthz, or the route that it is given."""

import os
import sys
from http.client import HTTPConnection, HTTPException

_LOOPBACK = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "[::]": "[::1]"}


def main(route: str = "/healthz") -> str | None:
    host, _, port = os.environ["STREAMSV_METRICS"].rpartition(":")
    connection = HTTPConnection(f"{_LOOPBACK.get(host, host)}:{port}", timeout=8)
    try:
        connection.request("GET", route)
        reply = connection.getresponse()
        return None if reply.status == 200 else reply.read().decode()
    except (OSError, HTTPException) as problem:
        return f"no answer on port {port}: {problem}"


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
