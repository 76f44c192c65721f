"""Makes a process import the user's code from one tree, and watches that it does.

An editable install points to the working copy, so the old side would else run the new code, and always pass.
"""

import filecmp
import importlib.util
import os
import sys
from collections.abc import Sequence
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from mhbench.basics.errors import InputError
from mhbench.basics.paths import PACKAGE, is_installed
from mhbench.checks.revision.repository import BY_HAND

# Build tools write these, and git ignores them.
_VERSION_FILES = ("_version.py", "version.py", "__version__.py")


class _FromSource(SourceFileLoader):
    """Cached bytecode is taken for fresh if the source has the same size and second, as in a bisection."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class OwnTree:
    """`tree` is the working copy's `root`, or holds the files of a revision. `old` is always the latter."""

    def __init__(self, root: Path, tree: Path, old: Path, files: Sequence[str]) -> None:
        self._root = root
        self._tree = tree
        self._old = old
        self._files = set(files)
        self._faults: list[str] = []
        self._is_watching = True
        self.modules: dict[str, str] = {}  # by name, each with its path within the tree
        self.opened: set[str] = set()

    def _within(self, path: str | Path, folder: Path) -> Path | None:
        """The working copy may hold a virtual environment, and even mhbench, which both sides share."""
        real = Path(os.path.realpath(path))
        if (
            not real.is_relative_to(folder)
            or real.is_relative_to(PACKAGE)
            or is_installed(f"{real}{os.sep}x")
        ):
            return None
        # The revision's files lie in the working copy if the temporary folder does.
        return None if folder != self._old and real.is_relative_to(self._old) else real.relative_to(folder)

    def own(self, path: str | Path) -> Path:
        """This tree's version of a path in the working copy."""
        relative = self._within(path, self._root)
        return Path(path) if relative is None else self._tree / relative

    def take_over(self, folders: Sequence[Path]) -> None:
        first = [self.own(folder) for folder in (*folders, self._root / "src", self._root)]
        sys.path[:] = dict.fromkeys(map(str, [*first, *(self.own(each) for each in sys.path if each)]))
        sys.meta_path.insert(0, self)
        sys.addaudithook(self._watch)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        found = (finder.find_spec(name, path, target) for finder in sys.meta_path if finder is not self)
        spec = next(filter(None, found), None)
        if spec is None or not spec.has_location or not spec.origin:
            return spec or self._version_file(name, path)
        relative = self._within(spec.origin, self._tree) or self._within(spec.origin, self._root)
        top = name.partition(".")[0]
        if relative is None:
            if top in self.modules or (top == name and self._has_changed_package(name)):
                self._faults.append(f"{name} is imported from {spec.origin}, and not from this repository")
            return spec
        if spec.origin.endswith(tuple(EXTENSION_SUFFIXES)):
            self._faults.append(f"{relative} is compiled, and mhbench cannot build it for each revision")
            raise ImportError(self._faults[-1], name=name)
        file = self._tree / relative
        if not file.exists():
            if version := self._version_file(name, path):
                return version
            raise ModuleNotFoundError(f"No module named '{name}'", name=name)
        self.modules[name] = relative.as_posix()
        return importlib.util.spec_from_file_location(name, file, loader=_FromSource(name, str(file)))

    def _version_file(self, name: str, path: Sequence[str] | None) -> ModuleSpec | None:
        file_name = f"{name.rpartition('.')[2]}.py"
        for folder in path or () if file_name in _VERSION_FILES else ():
            relative = self._within(Path(folder, file_name), self._tree)
            if relative and (self._root / relative).exists() and relative.as_posix() not in self._files:
                return importlib.util.spec_from_file_location(name, self._root / relative)
        return None

    def _has_changed(self, file: str) -> bool:
        self._is_watching = False
        try:
            return not filecmp.cmp(self._root / file, self._old / file, shallow=False)
        except OSError:
            return True
        finally:
            self._is_watching = True

    def _has_changed_package(self, name: str) -> bool:
        """Whether the repository holds a package of this name, which differs between the two sides."""
        inits = [file for file in self._files if f"/{file}".endswith(f"/{name}/__init__.py")]
        folders = [init.removesuffix("__init__.py") for init in inits]
        tops = tuple(
            each for each in folders if (Path(each).parent / "__init__.py").as_posix() not in self._files
        )
        return bool(tops) and any(self._has_changed(file) for file in self._files if file.startswith(tops))

    def _watch(self, event: str, arguments: tuple[object, ...]) -> None:
        if event not in ("open", "ctypes.dlopen", "subprocess.Popen") or not self._is_watching:
            return
        words = (
            arguments[1] if event == "subprocess.Popen" and isinstance(arguments[1], list) else arguments[:1]
        )
        for word in words:
            if isinstance(word, str | os.PathLike) and "\0" not in str(word):
                self._note(os.fsdecode(word), is_library=event == "ctypes.dlopen")

    def _note(self, path: str, is_library: bool) -> None:
        relative = self._within(path, self._root)
        if relative is not None and is_library and os.path.isfile(path):
            self._faults.append(f"{relative} is compiled, and mhbench cannot build it for each revision")
        elif (own := self._within(path, self._tree)) is not None and os.path.isfile(path):
            self.opened.add(own.as_posix())
        elif relative and relative.as_posix() in self._files and self._has_changed(relative.as_posix()):
            self._faults.append(f"the old side reads {relative} from the working copy, by its absolute path")

    def check(self) -> None:
        if self._faults:
            raise InputError(
                f"{self._faults[0]}. So the two sides cannot be shown to run their own code. {BY_HAND}"
            )
