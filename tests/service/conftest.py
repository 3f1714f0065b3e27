import pytest

from tests.support.command import Daemon


@pytest.fixture
def start_daemon(tmp_path):
    daemons = []

    def start(*arguments):
        daemons.append(Daemon(tmp_path / f"daemon-{len(daemons)}.log", *arguments))
        return daemons[-1]

    yield start
    for daemon in daemons:
        with daemon.process:
            daemon.process.kill()
