"""Reads users' files. Opening one never unpickles, imports or evaluates."""
