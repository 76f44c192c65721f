"""Prints tables and text."""

from mhbench.report.table import Table
from mhbench.report.text import as_text, wrapped


def say(text: str, indent: str = "") -> None:
    print(wrapped(text, indent))


def show(table: Table) -> None:
    print(f"\n{as_text(table)}")
