"""Known loads and the responses to them, chosen from a table."""

import re
from dataclasses import dataclass

import numpy as np

from thrustd.core.errors import Refusal
from thrustd.core.quantities.units import convertible
from thrustd.core.samples import Floats
from thrustd.drivers.recordings.table import Column, Recording, counted
from thrustd.drivers.recordings.text.headings import named_counter, read_heading, unit_of
from thrustd.drivers.recordings.time.clocks import SPREADSHEET_DAYS, is_clock, is_counter, is_date

_LOAD = re.compile(
    r"^x$|load|weight|mass|force|applied|known|reference|kraft|gewicht|for[cç]a|peso|carga", re.IGNORECASE
)
_RESPONSE = re.compile(r"^y$|response|reading|measured|output|signal|cell|sensor|volt|raw", re.IGNORECASE)
_PLAIN_RESPONSE = re.compile(r"y|response|reading|output", re.IGNORECASE)
_NUMBERING = re.compile(r"#|^n[º°]$|[ _](?:id|no\.?|nr\.?|number|index)$", re.IGNORECASE)
_AMOUNT = re.compile(r"\D*?(-?\d+(?:[.,]\d+)?) ?([^\W\d_]+)\W*")
_DATES = (SPREADSHEET_DAYS, (19_980_101, 20_640_101))  # as a spreadsheet counts them, and as 20240304
_LONE_POINT = 0.05  # of the range of loads: all the other points lie within so little
_APART = 10  # times a column's scatter


@dataclass(frozen=True, eq=False)
class Pairs:
    """`loads` and `responses` hold the rows in which both columns are valid."""

    load: Column
    response: Column
    loads: Floats
    responses: Floats
    left_out: int
    warnings: list[str]
    choice: str = ""  # what was taken as which, in words


def pairs_of(table: Recording, load: str | None = None, response: str | None = None) -> Pairs:
    """By default the load is the column whose header says so, or else the first."""
    if not table.rows:
        raise Refusal(f"{table.source} has no rows")
    x, y = (None if selector is None else table.column(selector) for selector in (load, response))
    if x is None and y is None and (headed := _loads_as_headings(table)):
        return headed
    warnings = [] if x and y else _question_rows(table)
    x = x or _default(table, y, warnings, as_load=True)
    y = y or _default(table, x, warnings, as_load=False)
    if x is y:
        raise Refusal(f"{table.source}: {x.label!r} cannot be both --load and --response")
    for flag, column in ("--load", x), ("--response", y):
        if column.kind != "number" or column.invalid == len(column.values):
            raise Refusal(
                f"{table.source}: {column.label!r} holds no valid numbers; give {flag} from {table.listing()}"
            )
        if column.problem:
            raise Refusal(f"{table.source}: {column.problem}")
    if len(x.values) != len(y.values):
        raise Refusal(f"{table.source}: {x.label!r} has {len(x.values):,} values and {y.label!r} {len(y.values):,}")
    valid = ~(np.isnan(x.values) | np.isnan(y.values))
    left_out = int((~valid).sum())
    if left_out:
        first = table.place(int(valid.argmin()))
        warnings.append(f"left out {counted(left_out, 'row')} with an invalid load or response ({first})")
    if (lone := _lone_point(x.values[valid])) is not None:
        place = table.place(int(np.flatnonzero(valid)[lone]))
        advice = "" if lone else "; if it holds headings, or the table runs in rows, see --skip-lines and --channels-in"
        warnings.append(f"one point makes the whole fit, so R² says nothing: {place} is far from all others{advice}")
    choice = f"{table.called(y)} as the response to {table.called(x)} as the load"
    return Pairs(x, y, x.values[valid], y.values[valid], left_out, warnings, choice)


def _default(table: Recording, taken: Column | None, warnings: list[str], *, as_load: bool) -> Column:
    numeric = [column for column in table.numeric_columns() if column.invalid < len(column.values)]
    measured = [column for column in numeric if not _named_bookkeeping(column)]
    if len(measured) > 2 and not measured[0].heading and measured[1].heading and _resembles(measured[0]):
        measured = measured[1:]  # pandas gives its index no heading
    free = [column for column in (measured if len(measured) > 1 else numeric) if column is not taken]
    if taken:
        free = [column for column in free if len(column.values) == len(taken.values)]
        free.sort(key=lambda column: column.group != taken.group)
    if not free:
        raise Refusal(
            f"{table.source}: a fit needs two columns of numbers, a load and a response;"
            f" its columns are {table.listing()}"
        )
    # Loads of 1, 2 and 3 kg look like an index, so the load keeps its place; a response is never so regular.
    likely = [column for column in free if _resembles(column) in (None, "an index" if as_load else None)]
    likely = likely if len(likely) > (as_load and not taken) else free
    if as_load:
        # A unit of force alone does not unseat a first column about which nothing is known.
        by_unit = bool(likely[0].unit or _RESPONSE.search(likely[0].name))
        marked = [column for column in likely if _is_load(column) and (by_unit or _LOAD.search(column.name))]
    else:
        marked = [column for column in likely if _PLAIN_RESPONSE.fullmatch(column.name)]
        marked += [column for column in likely if _is_temperature(likely[0]) and not _is_temperature(column)]
    chosen, flag = (marked or likely)[0], "--load" if as_load else "--response"
    if what := _named_bookkeeping(chosen) or _resembles(chosen):
        warnings.append(f"{table.called(chosen)} looks like {what}, yet is taken as the {flag[2:]}; see {flag}")
    elif not marked and chosen is not free[0] and not any(table.called(free[0]) in text for text in warnings):
        warnings.append(f"passed over {table.called(free[0])}, which looks like {_resembles(free[0])}; see {flag}")
    elif taken and not as_load and not marked and len(likely) > 1 and _restates(chosen, taken):
        warnings.append(f"{table.called(chosen)} may only restate the load, yet is taken as the response; see {flag}")
    return chosen


def _restates(column: Column, load: Column) -> bool:
    """Whether it is named as a load too, or follows the load more exactly than a measurement could."""
    valid = ~np.isnan(column.values + load.values)
    x, y = load.values[valid], column.values[valid]
    is_exact = len(x) > 3 and np.ptp(x) > 0 and np.ptp(y) > 0 and 1 - abs(np.corrcoef(x, y)[0, 1]) < 1e-12
    return bool(is_exact) or (_is_load(column) and _is_load(load))


def _named_bookkeeping(column: Column) -> str | None:
    if is_date(column) or is_clock(column):
        return "a date or a time"
    if column.heading.casefold() == "s/n" and not np.nansum(column.values % 1):
        return "an index"  # a serial number, which has been read as S in newtons
    is_named = named_counter(column.name) or column.name.casefold() in ("step", "test", "shot", "rep", "repeat")
    # "Load step" may hold the loads themselves, unless it rises by 1.
    is_named |= bool(_NUMBERING.search(column.name)) or (
        column.name.casefold().endswith("step") and bool((np.diff(column.values) == 1).all())
    )
    return "an index" if is_counter(column) or (is_named and _is_whole(column)) else None


def _is_temperature(column: Column) -> bool:
    return bool(column.unit and convertible(column.unit, "K"))


def _is_whole(column: Column) -> bool:
    return not column.unit and not np.nansum(column.values % 1)


def _resembles(column: Column) -> str | None:
    """What the values look like, if neither a name nor a unit says that they are measured."""
    values = column.values[~np.isnan(column.values)]
    if column.unit or _LOAD.search(column.name) or _RESPONSE.search(column.name) or len(values) < 3:
        return None
    steps = np.diff(values)
    if _is_whole(column) and (steps == 1).all() and values[0] < SPREADSHEET_DAYS[0]:
        return "an index"
    is_dated = any(low < values[0] <= values[-1] < min(high, values[0] + (high - low) / 60) for low, high in _DATES)
    return "a date" if is_dated and (steps >= 0).all() else None


def _question_rows(table: Recording) -> list[str]:
    """A table whose rows are labelled as quantities, and whose columns are not, runs in rows."""
    numeric, labels = table.numeric_columns(), list(map(read_heading, table.row_labels))
    if len(labels) < 2 or len(numeric) < 3 or any(map(_is_load, numeric)):
        return []
    loads = [label for label in labels if _is_load(Column(label.name, label.unit, np.empty(0)))]
    advice = "give --channels-in rows if each line is a quantity, or --channels-in columns if it is a point"
    if len(loads) == 1 or len({label.unit for label in labels} - {None}) > 1:
        label = (loads or labels)[0].written
        raise Refusal(f"{table.source}: a line is labelled {label!r}, so the table may run in rows; {advice}")
    return [f"the table is wider than long and its lines are labelled; {advice}"] if len(numeric) > len(labels) else []


def _loads_as_headings(table: Recording) -> Pairs | None:
    """A column of repeated readings under each load. Bare loads have been read as the first row."""
    columns = [column for column in table.numeric_columns() if column.invalid < table.rows - 1]
    columns = [column for column in columns if not _named_bookkeeping(column)]
    if len(columns) < 3 or any(len(column.values) != table.rows for column in columns):
        return None
    cells, units = np.array([column.values for column in columns]), {column.unit for column in columns}
    if any(column.heading for column in columns):
        amounts = [found for column in columns if (found := _AMOUNT.fullmatch(column.heading))]
        bare = [column.heading for column in columns if re.fullmatch(r"-?\d+(?:[.,]\d+)?", column.heading)]
        numbers, units = [each[1] for each in amounts] or bare, {unit_of(each[2]) or "" for each in amounts} or {None}
        if len(numbers) < len(columns):
            return None
        loads = np.array([float(number.replace(",", ".")) for number in numbers])
        if bare and (np.diff(loads) == 1).all() and loads[0]:  # numbered channels
            return None
    else:
        loads, cells = cells[:, 0], cells[:, 1:]
    means, scatter = np.nanmean(cells, axis=1), float(np.nanstd(cells, axis=1).max())
    load = Column("heading", units.pop(), loads)
    if units or load.unit == "" or (load.unit and not _is_load(load)) or not np.ptp(loads) > 0:
        return None
    # In a table of points each column ranges widely, and the first row is one like the others.
    stands_out = columns[0].heading or (cells.shape[1] > 1 and np.median(np.abs(loads - means)) > _APART * scatter)
    if not (stands_out and np.ptp(means) > _APART * scatter and abs(np.corrcoef(loads, means)[0, 1]) > 0.9):
        return None
    warning = "the first line is taken as the loads, each with its readings below; if not, give --load and --response"
    choice = "each column's mean as the response to its heading as the load"
    return Pairs(load, Column("mean", None, means), loads, means, 0, [warning], choice)


def _lone_point(loads: Floats) -> int | None:
    if len(loads) < 3:
        return None
    farthest = int(np.abs(loads - np.median(loads)).argmax())
    return farthest if np.ptp(np.delete(loads, farthest)) < _LONE_POINT * np.ptp(loads) else None


def _is_load(column: Column) -> bool:
    if _RESPONSE.search(column.name):
        return False
    if column.unit:
        return convertible(column.unit, "N") or convertible(column.unit, "kg")
    return bool(_LOAD.search(column.name))
