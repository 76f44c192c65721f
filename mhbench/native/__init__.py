"""Compilation: the disk cache, pointer plumbing, and the bridge to users' Python functions."""
