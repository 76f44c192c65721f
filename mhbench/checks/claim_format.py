"""A published figure or claim, as a file gives it. Each mistake gets one error that names its claim."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation

from mhbench.basics import validate
from mhbench.basics.errors import InputError, unknown
from mhbench.basics.wording import joined, listing
from mhbench.checks import computed, paper_costs
from mhbench.model import findings
from mhbench.scoring.metrics import METRICS
from mhbench.store.selection import Where, select
from mhbench.sweep.cell import Cell

SQUARED_ERROR = "squared_error"
TRANSFORMS = ("square", "reciprocal", SQUARED_ERROR)
# Autocorrelation times, which are no columns of `runs`, and the ESS from which each comes.
TIMES = {"iact_mean": "ess_mean", "iact_median": "ess_median"}
_QUANTITIES = ("metric", "statistic", "flag", "computed", "cost", "each")
_ASSERTIONS = ("published", "true_value", "between", "exceeds", "each")
_KEYS = {*_QUANTITIES, *_ASSERTIONS, "what", "source", "where", "parameter", "transform", "by", "rounding"}
_KEYS |= {"with", "exact"}
# A key, and those of which it needs one.
_NEEDS = {
    "by": ("exceeds",),
    "exact": ("exceeds",),
    "with": ("computed", "exact"),
    "parameter": ("statistic", "each"),
    "transform": ("metric", "statistic", "each"),
    "rounding": ("published", "true_value", "each"),
    "computed": ("published",),
    "cost": ("published",),
}
_EXAMPLE = '{where: {scale: 2}, metric: acceptance, true_value: "0.500"}'


@dataclass(frozen=True)
class Figure:
    """A number as it is printed."""

    text: str
    value: float
    rounding: float  # half a unit of its last digit


@dataclass(frozen=True, kw_only=True)
class Claim:
    what: str
    source: str
    cell_id: str

    # The quantity, which is one of these.
    metric: str = ""
    statistic: str = ""
    flag: str = ""
    computed: str = ""
    cost: str = ""
    parameter: str = ""
    transform: str = ""
    arguments: Mapping[str, object] = field(default_factory=dict)  # of `computed` or `exact`

    # What is said of it. With none of these, our runs are checked against the exact value.
    published: tuple[Figure, ...] = ()
    true_value: Figure | None = None
    between: tuple[float, float] | None = None
    rival_id: str = ""  # of the cell that it exceeds
    by: float = 1
    exact: str = ""  # the function that gives that ratio

    @property
    def is_of_the_source(self) -> bool:
        return bool(self.published or self.true_value or self.between or self.rival_id)

    @property
    def is_tested(self) -> bool:
        """Whether it takes a share of the level."""
        return not (self.computed or self.cost)

    @property
    def needs_spread(self) -> bool:
        """Whether it is judged by the spread of the sweep's own runs."""
        return not (self.computed or self.true_value)


def _figure(key: str, text: str, rounding: object) -> Figure:
    try:
        printed = Decimal(text)
    except InvalidOperation:
        printed = Decimal("NaN")
    if not printed.is_finite() or not math.isfinite(printed):
        raise InputError(f'{key} must be a number as it is printed, such as "0.250"; not {text!r}.')
    half = 0.5 * float(f"1e{printed.as_tuple().exponent}")
    if rounding is not None and (half := validate.number("rounding", rounding)) < 0:
        raise InputError(f"rounding must not be negative, as {rounding} is.")
    return Figure(text, float(printed), half)


def _true_value(given: Mapping[str, object]) -> Figure | None:
    if "true_value" not in given:
        return None
    value = given["true_value"]
    if isinstance(value, float) and "rounding" not in given:
        raise InputError(f'put true_value in quotes, as in "{value}", or any zeros at its end are lost.')
    return _figure("true_value", str(value), given.get("rounding"))


def _published(given: Mapping[str, object]) -> tuple[Figure, ...]:
    if "published" not in given:
        return ()
    text = str(given["published"])
    texts = text.split() if "computed" in given and text.strip() else [text]
    return tuple(_figure("published", each, given.get("rounding")) for each in texts)


def _range(given: Mapping[str, object]) -> tuple[float, float] | None:
    if "between" not in given:
        return None
    ends = [
        validate.number("each end of between", end, infinite=True)
        for end in validate.as_list(given["between"])
    ]
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise InputError(
            f"between must be a lower and a higher end, as in [0.2, 0.5]; not {given['between']}."
        )
    return ends[0], ends[1]


def _mapping(given: Mapping[str, object], key: str) -> dict[str, object]:
    value = given.get(key, {})
    if not isinstance(value, Mapping) or (key in given and key != "where" and not value):
        raise InputError(f"{key} must map names to values, in braces; not {value!r}.")
    return {str(name): each for name, each in value.items()}


def _choice(given: Mapping[str, object], key: str, known: Collection[str]) -> str:
    if key in given and not (isinstance(given[key], str) and given[key] in known):
        raise unknown(key, given[key], known)
    return str(given.get(key, ""))


def _values_of(cell: Cell) -> Where:
    scale = "auto" if cell.is_auto else cell.scale
    lengths = {key: getattr(cell.schedule, key) for key in ("chains", "n_steps", "burn_in", "thin")}
    return {"target": cell.target.name, "proposal": cell.proposal.name, "scale": scale} | lengths | cell.axes


def _one_cell(cells: list[Cell], where: Where) -> Cell:
    found = select(cells, _values_of, where)
    if len(found) > 1:
        values = [_values_of(cell) for cell in found]
        keys = [key for key in values[0] if len({str(each.get(key)) for each in values}) > 1]
        raise InputError(
            f"it needs one configuration, and {len(found)} fit. Give their {joined(keys)} in where."
        )
    return found[0]


def _check_keys(given: Mapping[str, object]) -> None:
    for key in given:
        if key not in _KEYS:
            raise unknown("key", key, _KEYS)
        if key in _NEEDS and not given.keys() & _NEEDS[key]:
            raise InputError(f"{key} has no effect without {joined(_NEEDS[key], word='or')}.")
    for keys in (_QUANTITIES, _ASSERTIONS):
        if len(present := [key for key in keys if key in given]) > 1:
            raise InputError(f"give only one of {joined(present)}.")
    if not given.keys() & _QUANTITIES:
        raise InputError(f"say what it is about, with metric, statistic or flag, as in {_EXAMPLE}.")
    if given.get("transform") == SQUARED_ERROR and "metric" in given:
        raise InputError(f"the transform {SQUARED_ERROR} is for a statistic, and not for a metric.")


def _parameter(given: Mapping[str, object], cell: Cell) -> str:
    if "statistic" not in given:
        return ""
    statistic = _choice(given, "statistic", dict.fromkeys(row.statistic for row in cell.statistics))
    names = [row.parameter for row in cell.statistics if row.statistic == statistic]
    return _choice(given, "parameter", names) or names[0]


def _claim(given: Mapping[str, object], source: str, cells: list[Cell]) -> Claim:
    where = _mapping(given, "where")
    cell = cells[0] if "computed" in given and not where else _one_cell(cells, where)
    rival = _one_cell(cells, where | _mapping(given, "exceeds")) if "exceeds" in given else None
    if rival is cell:
        raise InputError("exceeds must name another configuration.")
    quantity = next(str(given[key]) for key in _QUANTITIES if key in given)
    about = listing(f"{key} {value}" for key, value in where.items()).replace(";", ",")
    return Claim(
        what=str(given.get("what") or ", ".join(filter(None, [quantity, about]))),
        source=str(given.get("source", source)),
        cell_id=cell.id,
        metric=_choice(given, "metric", [*METRICS, *TIMES, *(entry.name for entry in cell.metrics)]),
        parameter=_parameter(given, cell),
        statistic=str(given.get("statistic", "")),
        flag=_choice(given, "flag", findings.FLAGS),
        computed=_choice(given, "computed", computed.FUNCTIONS),
        cost=_choice(given, "cost", paper_costs.MEASURES),
        transform=_choice(given, "transform", TRANSFORMS),
        arguments=_mapping(given, "with"),
        published=_published(given),
        true_value=_true_value(given),
        between=_range(given),
        rival_id=rival.id if rival else "",
        by=validate.positive("by", given.get("by", 1)),
        exact=_choice(given, "exact", computed.FUNCTIONS),
    )


def _claims_of_entry(entry: object, source: str, cells: list[Cell]) -> list[Claim]:
    """An entry with `each` stands for one claim for each statistic."""
    if not isinstance(entry, Mapping):
        raise InputError(f"it must be a mapping, such as {_EXAMPLE}; not {entry!r}.")
    _check_keys(entry)
    if "each" not in entry:
        return [_claim(entry, source, cells)]
    shared = {key: value for key, value in entry.items() if key != "each"}
    return [
        _claim(
            shared
            | {"statistic": name, "published": figure, "what": f"{entry.get('what', '')} {name}".strip()},
            source,
            cells,
        )
        for name, figure in _mapping(entry, "each").items()
    ]


def read_claims(given: object, source: object, cells: list[Cell], experiment: str) -> list[Claim]:
    """Each is tied to one of the cells."""
    if given is None:
        return []
    if not validate.is_list(given):
        raise InputError(
            f"the claims of {experiment} must be a list, with a dash before each, as in - {_EXAMPLE}."
        )
    claims = []
    for number, entry in enumerate(validate.as_list(given), start=1):
        try:
            claims += _claims_of_entry(entry, str(source or ""), cells)
        except InputError as error:
            what = f" ('{entry['what']}')" if isinstance(entry, Mapping) and entry.get("what") else ""
            raise InputError(f"claim {number} of {experiment}{what}: {error}") from None
    return claims
