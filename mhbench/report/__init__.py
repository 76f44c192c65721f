"""Turns results into tables, figures and pages. Only this package knows matplotlib."""
