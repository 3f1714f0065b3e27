import os

import pytest

from tests.support.certificates import write_certificates
from tests.support.command import Daemon, json_lines, streamsv, undisturbed
from tests.support.mosquitto import MOSQUITTO, Mosquitto


def _fail_a_skip_in_ci(report):
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"Under CI=true, a skip is a failure. {report.longrepr[2]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_a_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_a_skip_in_ci((yield))


@pytest.fixture(autouse=True)
def no_options_from_the_environment(monkeypatch):
    for name in os.environ:
        if name.startswith("STREAMSV_"):
            monkeypatch.delenv(name)


@pytest.fixture
def start_daemon(tmp_path):
    daemons = []

    def start(*arguments, **options):
        daemons.append(Daemon(tmp_path / f"daemon-{len(daemons)}.log", *arguments, **options))
        return daemons[-1]

    yield start
    for daemon in daemons:
        with daemon.process:
            daemon.process.kill()
    assert not [each.log_text() for each in daemons if "Traceback" in each.log_text()]


@pytest.fixture(scope="session")
def feed():
    """Eight symbols' ticks, in halves, and the records of an undisturbed run on them."""
    ticks = json_lines(streamsv("simulate", "--symbols", 8, "--count", 199).stdout)
    return ticks[:800], ticks[800:], undisturbed(ticks)


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    return write_certificates(tmp_path_factory.mktemp("certificates"))


@pytest.fixture
def mosquitto(tmp_path):
    if not MOSQUITTO:
        pytest.skip("Mosquitto is not installed")
    broker = Mosquitto(tmp_path)
    yield broker
    broker.stop()
