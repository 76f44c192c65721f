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


class _Reports:
    """Keeps the reports that hold a gate's row, in the order in which they came."""

    def __init__(self) -> None:
        self._reports: list[pytest.TestReport] = []

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if any(name == PROPERTY for name, _ in report.user_properties):
            self._reports.append(report)

    def pytest_terminal_summary(self, terminalreporter: "pytest.TerminalReporter") -> None:
        if not self._reports:
            return
        from mhbench.testing.summary import rows_of, summary_lines, summary_markdown

        rows = rows_of(self._reports, PROPERTY)
        terminalreporter.section("mhbench gates")
        for line in summary_lines(rows):
            terminalreporter.write_line(line)
        if path := os.environ.get("GITHUB_STEP_SUMMARY"):
            try:
                with open(path, "a", encoding="utf-8") as file:
                    file.write(summary_markdown(rows))
            except OSError as error:
                terminalreporter.write_line(f"This table could not be added to GITHUB_STEP_SUMMARY: {error}")


def pytest_configure(config: pytest.Config) -> None:
    if not hasattr(config, "workerinput"):
        config.pluginmanager.register(_Reports())
