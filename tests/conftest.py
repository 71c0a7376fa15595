"""Setup for all tests: repeatable examples, a clean environment, `slow`, and no skips in CI."""

import os

import pytest
from hypothesis import HealthCheck, settings

from scripts import peers
from tests.support import peers as programs

peers.add_to_path()
for name in ("HISTORIAN_CONFIG", "COLUMNS", "LINES", "FORCE_COLOR", "NOTIFY_SOCKET"):
    os.environ.pop(name, None)

settings.register_profile(
    "quick",
    max_examples=100,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
# scripts/test --hypothesis-profile thorough
settings.register_profile(
    "thorough", settings.get_profile("quick"), max_examples=5000, derandomize=False
)
settings.load_profile("quick")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: runs only with `scripts/test --all`, or when named")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    programs.in_everyday_test = not item.get_closest_marker("slow")


def pytest_collection_modifyitems(config, items):
    """Extend the timeouts for the thorough profile, which runs fifty times as many examples."""
    if config.getoption("hypothesis_profile") == "thorough":
        for item in items:
            item.add_marker(pytest.mark.timeout(50 * float(config.getini("timeout"))))


def _fail_skip_in_ci(report):
    if report.skipped and os.environ.get("CI") and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"Nothing may be skipped in CI. {report.longrepr[-1]}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _fail_skip_in_ci((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _fail_skip_in_ci((yield))
