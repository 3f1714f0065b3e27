"""Other people's programs, which the tests use as judges."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


def program(name):
    places = (Path(sys.executable).parent, os.environ["PATH"], "/usr/sbin")
    path = shutil.which(name, path=os.pathsep.join(map(str, places)))
    return path or pytest.skip(f"{name} is not installed")


def passes(name, *arguments, **options):
    """Its output, once it has exited with status 0."""
    command = [program(name), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, timeout=1200, **options)
    assert done.returncode == 0, (done.stdout + done.stderr).decode()[-5000:]
    return done.stdout.decode()
