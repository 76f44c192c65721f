"""Turns stored results into rankings, tables, figures and pages. Only this package knows matplotlib."""
