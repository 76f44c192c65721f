"""Reads a git repository, and never writes to it."""

import os
import subprocess
from pathlib import Path

from mhbench.basics.errors import InputError

BY_HAND = (
    "Make the two folders by hand: install each version in an environment of its own, run the sweep there "
    "with out=base and out=new, and then run 'mhbench compare base new'."
)
# The user's settings could otherwise run hooks, write beside the index, or leave files out.
_SETTINGS = (
    f"core.hooksPath={os.devnull}",
    "core.splitIndex=false",
    "core.sparseCheckout=false",
    "core.fsmonitor=false",
)
_SUBMODULE = "160000"


def _git(folder: Path, *words: str, index: Path | None = None) -> str:
    settings = [word for setting in _SETTINGS for word in ("-c", setting)]
    environment = os.environ | ({"GIT_INDEX_FILE": str(index)} if index else {})
    try:
        done = subprocess.run(
            ["git", "--no-optional-locks", *settings, *words],
            cwd=folder,
            env=environment,
            capture_output=True,
        )
    except OSError as error:
        raise InputError(f"--against needs git, which cannot be run: {error.strerror}.") from None
    if done.returncode:
        raise _GitError(" ".join(os.fsdecode(done.stderr).removeprefix("fatal: ").split()))
    return os.fsdecode(done.stdout)


class _GitError(InputError):
    """With git's own message."""


class Repository:
    def __init__(self, folder: Path) -> None:
        try:
            self.root = Path(_git(folder, "rev-parse", "--show-toplevel").rstrip("\r\n")).resolve()
        except _GitError as error:
            raise InputError(
                f"--against needs a git repository, and {folder} is in none that can be read (git says: "
                f"{error}). Run it in your clone, or give two folders of results."
            ) from None

    def _commit(self, revision: str) -> str | None:
        try:
            # In two steps, since a revision such as :/text would take the suffix for a part of itself.
            found = _git(self.root, "rev-parse", "--verify", "--end-of-options", revision).strip()
            return _git(self.root, "rev-parse", "--verify", f"{found}^{{commit}}").strip()
        except _GitError:
            return None

    def commit_of(self, revision: str) -> str:
        if commit := self._commit(revision):
            return commit
        if self._commit(f"origin/{revision}"):
            raise InputError(f"this clone has no revision '{revision}'. Did you mean 'origin/{revision}'?")
        if _git(self.root, "rev-parse", "--is-shallow-repository").strip() == "true":
            raise InputError(
                f"this clone is shallow, and lacks the revision '{revision}'. Fetch it first, or give "
                "actions/checkout 'fetch-depth: 0'."
            )
        raise InputError(
            f"unknown revision '{revision}'. Give a branch, a tag or a commit; 'git branch -a' lists some."
        )

    def export(self, commit: str, destination: Path, index: Path) -> None:
        """A commit's files, with its submodules'. `index` is a scratch file in place of the user's."""
        destination.mkdir(parents=True, exist_ok=True)
        try:
            _git(self.root, "read-tree", commit, index=index)
            _git(self.root, "checkout-index", "--all", f"--prefix={destination.as_posix()}/", index=index)
            for entry in filter(None, _git(self.root, "ls-tree", "-rz", commit).split("\0")):
                facts, _, path = entry.partition("\t")
                mode, _, own_commit = facts.split()
                if mode == _SUBMODULE and (self.root / path / ".git").exists():
                    Repository(self.root / path).export(own_commit, destination / path, index)
        except _GitError as error:
            raise InputError(f"git cannot give the files of {commit[:7]}: {error}") from None

    def files(self) -> list[str]:
        """Those of the working copy that are not ignored, relative to its root."""
        listed = _git(self.root, "ls-files", "-z", "--cached", "--others", "--exclude-standard")
        return sorted(filter(None, set(listed.split("\0"))))
