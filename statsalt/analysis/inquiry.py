"""What the user has settled about the model, and which columns may be lots."""

from __future__ import annotations

from collections.abc import Iterator

from statsalt.analysis.reading import LEFT_OUT, Reading
from statsalt.analysis.stresses import Stress, which
from statsalt.data import headers
from statsalt.data.tidying.dates import date_columns
from statsalt.data.tidying.sheet import follows
from statsalt.data.vocabulary import names_mode, names_status
from statsalt.errors import listed, warn
from statsalt.errors.values import LAWS
from statsalt.models.alternatives import Inquiry

_LOT = headers.Words("""
    lot batch wafer spool heat melt reel coil panel datecode charge lote lotto partia
    *로트 *ロット *批次 *批号
""")
_MOST_COLUMNS = 8
# A column with no known header is tried only if it has so many levels.
_FEWEST_LOTS = 3


def find_lot(reading: Reading) -> None:
    """Take the column that ``lot`` names."""
    name = reading.columns.find(str(reading.given.lot))
    reading.require_filled(name)
    labels = reading.frame[name].dropna().drop_duplicates()
    reading.take(name, "lot", f"{len(labels):,} lots: {listed(labels.tolist())}")
    if labels.dtype.kind == "f" and (labels % 1).any():
        warn(
            f"{name!r} was read as numbers, so 7.1 and 7.10 would be one lot. If you "
            "have such labels, put a letter before each.",
            "reading",
        )
    if not reading.given.has_readings:
        reading.job.options["lot"] = name


def inquiry(reading: Reading, stresses: list[Stress]) -> Inquiry:
    """Return what the alternatives need to know of the options and the table."""
    given = reading.given
    laws = {which("law", text, stresses).name for text in dict(given.law)}
    chosen: dict[str, object] = {
        "distribution": given.dist,
        "path": given.path,
        "transform": given.transform,
        "shape": given.shape,
    }
    with_slopes = {each.name for each in stresses if each.assumed is not None}
    return Inquiry(
        lots=tuple(reading.having("lot") or _possible_lots(reading)),
        trust=given.trust,
        laws=frozenset(laws | with_slopes),
        chosen=frozenset(name for name, value in chosen.items() if value),
        assumed=tuple(_assumed(reading, stresses, laws)),
    )


def _possible_lots(reading: Reading) -> list[str]:
    """List the columns named as lots, and then those that group units in any words."""
    frame, ignored = reading.frame, set(map(reading.columns.find, reading.given.ignore))
    names = [
        name
        for name in reading.having(LEFT_OUT)
        if name not in ignored and name in reading.job.frame
        if 1 < frame[name].nunique() <= reading.weight().sum() / 2
    ]
    conditions = len(set(reading.condition()))
    others = (
        name
        for name in names
        if name not in date_columns(reading.sheet) and not frame[name].hasnans
        if name not in reading.sheet.numeric() or _are_labels(reading, name)
        # A name for each condition, such as its oven, groups nothing further.
        if _FEWEST_LOTS <= frame[name].nunique() != conditions
        if not (headers.NOTES.found_in(name) or names_status(name) or names_mode(name))
        if not (reading.response or _is_outcome(reading, name))
    )
    return list(dict.fromkeys([*filter(_LOT.found_in, names), *others]))[:_MOST_COLUMNS]


def _are_labels(reading: Reading, name: str) -> bool:
    """Whether a column of numbers has whole ones, each in several rows, and no unit."""
    values, sheet = reading.frame[name], reading.sheet
    is_measure = sheet.is_time(name) or sheet.stress_kind(name) or name in sheet.units
    return not (is_measure or (values % 1).any()) and values.value_counts().min() > 1


def _is_outcome(reading: Reading, name: str) -> bool:
    """Whether a column tells failures from survivors, and so is no lot."""
    failed = reading.failed()
    return not failed.all() and follows(failed, reading.frame[name].factorize()[0])


def _assumed(reading: Reading, stresses: list[Stress], laws: set[str]) -> Iterator[str]:
    given = reading.given
    for stress in stresses:
        if stress.name in laws:
            yield f"{stress.name}: {LAWS[stress.law]}"
        if stress.assumed is not None:
            yield f"{stress.slope} {_written(stress.assumed)}"
    values = {
        "acceleration": given.acceleration,
        "shape": 1 if given.dist == "exponential" else given.shape,
        "sigma": given.sigma,
        "power of time": given.power,
    }
    yield from (f"{name} {_written(x)}" for name, x in values.items() if x is not None)


def _written(value: float | tuple[float, float]) -> str:
    return "{:g} to {:g}".format(*value) if isinstance(value, tuple) else f"{value:g}"
