"""In CI nothing may be skipped: a missing Storm or Chromium must not pass for a passed test."""

import os

import pytest

collect_ignore = [] if os.environ.get("RELIABKIT_PYODIDE") else ["book/test_in_the_browser.py"]


def _fail_if_skipped_in_ci(report):
    if report.skipped and not hasattr(report, "wasxfail") and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"CI=true, so this test may not be skipped. {report.longrepr[2]}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped_in_ci((yield))


collect_ignore_glob = ["release/ledger_v*"]  # Users' files, which only the audit runs.
