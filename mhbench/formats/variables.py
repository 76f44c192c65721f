"""Draws that come as named arrays: a dict, JSON, `.npz`, netCDF or an ArviZ object."""

import io
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mhbench.basics import validate
from mhbench.basics.errors import InputError
from mhbench.basics.wording import listing
from mhbench.formats.element_names import labelled_names, labels_of_axis
from mhbench.formats.named_draws import NamedDraws, Options, Remark, axes_of, omission

_DRAW_AXES = ("draw", "iteration", "iter", "sample", "step")


class Variable(NamedTuple):
    values: np.ndarray
    axes: tuple[str, ...]


def numbers(value: Any, source: str) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{source}: its chains are of unequal length.") from None
    if array.dtype.kind not in "biuf" or not array.size:
        raise InputError(f"{source} is empty, or holds something that is not a number.")
    return array.astype(float)


def _join(
    arrays: Mapping[str, np.ndarray], source: str, labels: Mapping[str, list[Sequence[object]]]
) -> NamedDraws:
    """From arrays (chain, draw, ...), and the labels along their further axes."""
    if not arrays:
        raise InputError(f"{source} holds no draws.")
    names: list[str] = []
    first, model = next(iter(arrays.items()))
    for name, array in arrays.items():
        if array.shape[:2] != model.shape[:2]:
            raise InputError(
                f"{source}, '{name}': it has {array.shape[:2]} chains and draws, unlike '{first}'."
            )
        positions = [range(size) for size in array.shape[2:]]
        names += labelled_names(str(name), labels.get(name) or positions, separator=",")
    values = np.concatenate([array.reshape(*array.shape[:2], -1) for array in arrays.values()], axis=2)
    has_labels = {str(name): name in labels for name, array in arrays.items() if array.ndim > 2}
    return NamedDraws(values, names, has_labels=has_labels)


def from_variables(variables: Mapping[str, Any], source: str, options: Options) -> NamedDraws:
    """Each variable is (chain, draw, ...). If one of them is flat, all are (draw, ...), of a single chain."""
    arrays = {name: np.atleast_1d(numbers(value, f"{source}, '{name}'")) for name, value in variables.items()}
    flat = any(array.ndim == 1 for array in arrays.values())
    order = axes_of(options.layout) if options.layout else ["draw"] if flat else ["chain", "draw"]
    for name, array in arrays.items():
        if array.ndim < len(set(order) - {"parameter"}) or (
            not options.layout and not flat and array.shape[0] > array.shape[1]
        ):
            raise InputError(
                f"{source}, '{name}': the shape {array.shape} does not look like ({', '.join(order)}, ...). "
                "Say what its first axes are, such as layout=draw or layout=draw,chain."
            )
        own = order if array.ndim >= len(order) else [axis for axis in order if axis != "parameter"]
        array, own = (array, own) if "chain" in own else (array[None], ["chain", *own])
        arrays[name] = np.moveaxis(array, [own.index("chain"), own.index("draw")], [0, 1])
    found = _join(arrays, source, {})
    found.roles.append(Remark(f"each variable's first axes are taken as {', '.join(order)}"))
    return found


def _has_labels(axis: str, variables: Mapping[str, Variable]) -> bool:
    """ArviZ numbers an axis that has no name of its own, and such numbers are positions."""
    if axis not in variables:
        return False
    values = variables[axis].values
    is_numbered = np.array_equal(values, np.arange(len(values)))
    return not (is_numbered and re.fullmatch(r".*_dim_\d+", axis))


def from_labelled(variables: Mapping[str, Variable], source: str, options: Options) -> NamedDraws:
    """Variables whose axes have names. A variable that is named after an axis holds its labels."""
    arrays = {}
    labels: dict[str, list[Sequence[object]]] = {}
    others = []
    for name, (values, axes) in variables.items():
        if options.layout and len(axes) >= len(order := axes_of(options.layout)) > 1:
            axes = (*order[:2], *axes[2:])
        draw = next((axis for axis in _DRAW_AXES if axis in axes), None)
        chain = next((axis for axis in (options.chain, "chain") if axis in axes), None)
        if draw is None or name in axes:
            if name not in axes:
                others.append(name)
            continue
        values, axes = (values, axes) if chain else (values[None], ("chain", *axes))
        first = [axes.index(chain or "chain"), axes.index(draw)]  # type: ignore[arg-type]
        arrays[name] = np.moveaxis(numbers(values, f"{source}, '{name}'"), first, [0, 1])
        further = {axis: values.shape[at] for at, axis in enumerate(axes) if at not in first}
        if any(_has_labels(axis, variables) for axis in further):
            labels[name] = [
                labels_of_axis(variables[axis].values) if axis in variables else range(size)
                for axis, size in further.items()
            ]
    found = _join(arrays, source, labels)
    if any(options.chain in each.axes for each in variables.values()):
        found.chain_axis = str(options.chain)
        found.roles.append(Remark(f"the axis '{options.chain}' gives the chain"))
    if options.chain == found.chain_axis == "walker":
        found.walkers = len(found.values)
    if others:
        found.roles.append(omission(listing(others), ", as they have no draws"))
    return found


def from_xarray(data: Any, options: Options) -> NamedDraws:
    """An InferenceData, a DataTree, a Dataset or a DataArray."""
    data = getattr(data, "posterior", data)
    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name=data.name or "x")
    variables = {
        str(name): Variable(np.asarray(each.values), tuple(each.dims))
        for name, each in data.variables.items()
    }
    return from_labelled(variables, "the posterior", options)


def from_netcdf(content: bytes, source: str, options: Options) -> NamedDraws:
    try:
        if content.startswith(b"CDF"):
            from scipy.io import netcdf_file

            file = netcdf_file(io.BytesIO(content), mmap=False)
        else:
            import h5netcdf

            file = h5netcdf.File(io.BytesIO(content), "r")
        with file:
            groups = getattr(file, "groups", {})
            stored = groups.get("posterior", file).variables
            variables = {
                name: Variable(np.array(each[...] if each.shape else 0), each.dimensions)
                for name, each in stored.items()
            }
            others = [name for name in groups if name != "posterior"]
    except ImportError:
        raise InputError(f"{source} is netCDF. Install mhbench with its 'arviz' extra to read it.") from None
    except (OSError, ValueError, KeyError, RuntimeError, TypeError, IndexError) as error:
        raise InputError(
            f"{source} is damaged, or is none of ArviZ's netCDF, emcee's backend and bilby's result: {error}"
        ) from None
    found = from_labelled(variables, f"{source} (group posterior)", options)
    if others:
        found.roles.append(omission(f"the groups {', '.join(others)}", ", as only the posterior is read"))
    return found


def from_arviz_json(content: Mapping[str, object], source: str, options: Options) -> NamedDraws | None:
    """What ArviZ's `to_json` writes; None for any other JSON."""
    posterior = content.get("posterior")
    if not isinstance(posterior, Mapping):
        return None
    coords, dims = (
        each if isinstance(each := content.get(key), Mapping) else {} for key in ("coords", "dims")
    )
    variables = {}
    for name, given in posterior.items():
        values = numbers(given, f"{source}, '{name}'")
        further = validate.as_list(dims.get(name, [f"{name}_dim_{k}" for k in range(values.ndim - 2)]))
        if len(further) != values.ndim - 2:
            raise InputError(
                f"{source}, '{name}': the shape {values.shape} is not (chain, draw, ...), as in ArviZ."
            )
        variables[name] = Variable(values, ("chain", "draw", *map(str, further)))
        for axis, size in zip(map(str, further), values.shape[2:], strict=True):
            if len(labels := validate.as_list(coords.get(axis, []))) == size:
                variables[axis] = Variable(np.array(labels), (axis,))
    found = from_labelled(variables, f"{source} (group posterior)", options)
    found.roles.append(Remark("it is ArviZ's JSON, of which only the posterior is read"))
    return found
