"""The hooks and the fixture. pytest loads this in every test run, so it imports nothing else until needed."""

import os
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from mhbench.testing.gate import Gate

# The name of a test's property that holds one gate's row. pytest-xdist sends properties to the main process.
PROPERTY = "mhbench_gate"


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("mhbench").addoption(
        "--mhbench-update",
        action="store_true",
        help="write the baselines of the tests that use mhbench_gate, in place of comparing with them",
    )


@pytest.fixture
def mhbench_gate(request: pytest.FixtureRequest) -> "Gate":
    """Call it with the results of `mhbench.run`. It fails the test if they are worse than its baseline."""
    from mhbench.testing.gate import Gate

    return Gate(request, PROPERTY)


def pytest_terminal_summary(terminalreporter: "pytest.TerminalReporter", config: pytest.Config) -> None:
    rows = [
        value
        for reports in terminalreporter.stats.values()
        for report in reports
        if getattr(report, "when", None) == "call"
        for name, value in report.user_properties
        if name == PROPERTY
    ]
    if not rows or hasattr(config, "workerinput"):
        return
    from mhbench.testing.summary import summary_markdown, summary_text

    terminalreporter.section("mhbench gates")
    terminalreporter.write_line(summary_text(rows))
    if path := os.environ.get("GITHUB_STEP_SUMMARY"):
        with open(path, "a", encoding="utf-8") as file:
            file.write(summary_markdown(rows))
