"""Packs users' targets, proposals and functions, so that they can travel to workers."""

import io
import linecache
import marshal
import pickle
import sys
import types
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import cloudpickle

from mhbench.basics.errors import InputError, describe


@dataclass(frozen=True)
class Pickled:
    """An object packed once for many calls. Each worker unpacks it once."""

    packed: bytes
    # A worker that outlives a sweep must not serve the next from an object that has remembered things.
    shipment: str
    place: int


def _restore_code(marshalled: bytes, lines: list[str]) -> types.CodeType:
    code: types.CodeType = marshal.loads(marshalled)
    linecache.cache[code.co_filename] = (0, None, lines, code.co_filename)
    return code


class _Pickler(cloudpickle.Pickler):
    """Keeps the file name and source of code, which cloudpickle drops and error messages quote."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.CodeType):
            return _restore_code, (marshal.dumps(value), linecache.getlines(value.co_filename))
        return super().reducer_override(value)


def pack(value: object, user_modules: Iterable[str]) -> bytes:
    """The user's own modules travel by value: a worker may lack them, or hold an older import of them."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [
        sys.modules[name] for name in set(user_modules) - registered - {"__main__"} if name in sys.modules
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        stream = io.BytesIO()
        _Pickler(stream).dump(value)
        return stream.getvalue()
    except Exception as error:
        raise InputError(
            f"your target, proposal or metric cannot be sent to workers ({describe(error)}). Use n_jobs=1."
        ) from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


_unpacked: dict[str, dict[int, object]] = {}


def unpack(pickled: Pickled) -> object:
    """Only the latest shipment is kept, so that a worker's memory does not grow from sweep to sweep."""
    if pickled.shipment not in _unpacked:
        _unpacked.clear()
    objects = _unpacked.setdefault(pickled.shipment, {})
    if pickled.place not in objects:
        objects[pickled.place] = pickle.loads(pickled.packed)
    return objects[pickled.place]
