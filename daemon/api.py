"""The Python API: a run's or a test's data, a design budget, and live messages. docs/python.md describes it."""

import json
import math
import numbers
import os
import warnings
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from thrustd.core.errors import Refusal

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from thrustd.daemon.mqtt.subscription import Subscription

AnyPath = str | os.PathLike[str]

MAX_BYTES_IN_MEMORY = 2_000_000_000


def _several(names: str | Sequence[str]) -> list[str]:
    return list(dict.fromkeys([names] if isinstance(names, str) else names))


class RunData:
    """A run, a test or all runs, finished or still going. It holds no file open, so each call sees the newest data."""

    def __init__(self, path: AnyPath, *, test: str | None = None, all_runs: bool = False) -> None:
        from thrustd.daemon.results.export.cautions import record_cautions
        from thrustd.daemon.store.record import Record

        with Record(Path(path).expanduser().absolute(), test, all_runs) as record:
            self.path: Path = record.last.path
            self.stand: str = record.last.meta["stand"]
            self.test: str | None = record.test.name if record.test else None
            self.started: datetime = datetime.fromtimestamp(record.origin_utc_s, UTC)
            self.cautions: list[str] = record_cautions(record)
            self._title, self._all_runs = record.title, not (record.whole_run or record.test)

    def __repr__(self) -> str:
        return f"<{self._title} of stand {self.stand}>"

    def _table(
        self,
        name: str,
        start_s: float,
        end_s: float,
        columns: str | Sequence[str],
        channels: str | Sequence[str],
        final: bool,
        every_s: float | None,
    ) -> Any:
        import pyarrow as pa

        from thrustd.daemon.results.export.cautions import table_cautions
        from thrustd.daemon.results.export.tables import table_of
        from thrustd.daemon.store.record import Record

        if not start_s <= end_s:
            raise Refusal(f"start_s ({start_s}) must not be after end_s ({end_s})")
        with Record(self.path, self.test, self._all_runs) as record:
            schema, batches = table_of(record, name, start_s, end_s, _several(channels), final, every_s)
            wanted = _several(columns) or schema.names
            if unknown := [column for column in wanted if column not in schema.names]:
                raise Refusal(f"the {name} have no column {unknown[0]!r}; they have {', '.join(schema.names)}")
            kept, size = [], 0
            for batch in batches:
                kept.append(batch.select(wanted))
                size += kept[-1].nbytes
                if size > MAX_BYTES_IN_MEMORY:
                    raise Refusal(
                        f"that is more than {MAX_BYTES_IN_MEMORY / 1e9:g} GB: ask for fewer columns or a shorter "
                        "span of time, or use thrustd export"
                    )
            for caution in table_cautions(record, name, start_s, end_s, every_s):
                warnings.warn(caution, stacklevel=3)
        found = pa.Table.from_batches(kept, pa.schema([schema.field(column) for column in wanted], schema.metadata))
        for place, column in enumerate(found.columns):
            if pa.types.is_boolean(column.type) and column.null_count:  # some run lacked it; None would pass for false
                found = found.set_column(place, wanted[place], column.cast(pa.float64()))
        return found

    def arrays(
        self,
        table: str = "readings",
        *,
        start_s: float = -math.inf,
        end_s: float = math.inf,
        columns: str | Sequence[str] = (),
        channels: str | Sequence[str] = (),
        final: bool = False,
        every_s: float | None = None,
    ) -> dict[str, "NDArray[Any]"]:
        """A table of `thrustd export`, as arrays by column. Missing is NaN."""
        found = self._table(table, start_s, end_s, columns, channels, final, every_s)
        # Arrow may lend its own memory, which cannot be written to.
        return {name: found[name].to_numpy().copy() for name in found.column_names}

    def dataframe(
        self,
        table: str = "readings",
        *,
        start_s: float = -math.inf,
        end_s: float = math.inf,
        columns: str | Sequence[str] = (),
        channels: str | Sequence[str] = (),
        final: bool = False,
        every_s: float | None = None,
    ) -> Any:
        """The same as a pandas DataFrame, with the units by column in its `attrs["units"]`."""
        try:
            import pandas  # noqa: F401
        except ImportError:
            raise Refusal("dataframe() needs pandas: install it, or use arrays()") from None
        found = self._table(table, start_s, end_s, columns, channels, final, every_s)
        frame, metadata = found.to_pandas(), found.schema.metadata
        frame.attrs["units"] = {name: unit for name, unit in json.loads(metadata[b"units"]).items() if name in frame}
        return frame


def open_run(path: AnyPath, *, test: str | None = None, all_runs: bool = False) -> RunData:
    """Open a run's folder, or a data folder's latest run, named test or whole history."""
    return RunData(path, test=test, all_runs=all_runs)


def list_tests(path: AnyPath) -> list[dict[str, Any]]:
    """A data folder's named tests, oldest first, as `thrustd test list --json` gives them."""
    from thrustd.daemon.results.export.cautions import run_names
    from thrustd.daemon.results.totals import describe_tests
    from thrustd.daemon.store.record import Record

    with Record(Path(path).expanduser().absolute(), all_runs=True) as record:
        if record.unreadable:
            warnings.warn(f"{run_names(record.unreadable)} cannot be read, so a test may be missing", stacklevel=2)
        return describe_tests(record)


def _newtons(name: str, force: float | str) -> float:
    if isinstance(force, str):
        from thrustd.core.quantities.units import parse_quantity

        try:
            return parse_quantity(force, "N")
        except Refusal as refusal:
            raise Refusal(f"{name}: {refusal}") from None
    if not isinstance(force, numbers.Real) or not math.isfinite(force):
        raise Refusal(f'{name} must be a finite number of newtons, or text such as "600 mN"')
    return float(force)


def budget(
    thrust: float | str,
    config: AnyPath | None = None,
    *,
    allowed: float | str | None = None,
    age_s: float | None = None,
) -> dict[str, Any]:
    """A stand's design-stage budget, as `thrustd budget --json` gives it. With no `config`, that of VF-6."""
    from thrustd.daemon.config.loading import load_config, load_example
    from thrustd.daemon.results.design_budget import design_budget, stand_budget

    thrust_N, allowed_N = _newtons("thrust", thrust), None if allowed is None else _newtons("allowed", allowed)
    stand = load_example("vf6") if config is None else load_config(Path(config).expanduser())
    return (stand_budget if config else design_budget)(stand, thrust_N, allowed_N, age_s)


def subscribe(
    broker: str = "127.0.0.1",
    stand: str | None = None,
    *,
    topics: str | Sequence[str] = ("reading", "alarm"),
    silence_s: float | None = 10.0,
    username: str | None = None,
    password: str | None = None,
    tls: bool = False,
    ca_file: AnyPath | None = None,
    cert_file: AnyPath | None = None,
    key_file: AnyPath | None = None,
) -> "Subscription":
    """Follow one stand, or every stand on the broker. It returns once a stand has been heard of."""
    from thrustd.daemon.mqtt.subscription import Subscription
    from thrustd.drivers.links.broker import BrokerAccess

    files = ca_file, cert_file, key_file
    access = BrokerAccess.of(broker, username, password, tls, *files, locate=lambda name: Path(name).expanduser())
    return Subscription(access, stand, _several(topics), silence_s)
