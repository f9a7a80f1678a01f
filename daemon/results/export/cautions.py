"""What an exported table leaves out."""

import contextlib
import math
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from thrustd.core.errors import Refusal
from thrustd.daemon.pipeline.events import LossEvent, loss_cause
from thrustd.daemon.pipeline.records import CHANNEL_RATE_HZ
from thrustd.daemon.store import curation, raw
from thrustd.daemon.store.database import open_for_reading
from thrustd.daemon.store.layout import RAW_FOLDER, list_runs, passed_over
from thrustd.daemon.store.record import Record, Segment
from thrustd.daemon.store.run import Run

MAX_SPANS_NAMED = 5

_ENDS = """SELECT id, first_s, last_s FROM chunks
    WHERE id IN ((SELECT min(id) FROM chunks), (SELECT max(id) FROM chunks)) ORDER BY id"""


def missing_raw_spans(run: Run) -> list[tuple[float, float]]:
    """The stretches whose raw files were archived or have expired. Chunks are numbered without a break."""
    # Read first: raw samples reach the disk before their readings do.
    end_s = run.duration_s()
    spans, number, reached_s = [], 0, 0.0
    for file in raw.raw_files(run.path / RAW_FOLDER):
        with contextlib.closing(open_for_reading(file, raw.VERSION)) as connection:
            try:
                ends = connection.execute(_ENDS).fetchall()
            except sqlite3.Error as error:
                raise Refusal(f"{file} is damaged: {error}") from None
        if ends:
            if ends[0][0] > number + 1:
                spans.append((reached_s, ends[0][1]))
            number, _, reached_s = ends[-1]
    return [*spans, (reached_s, end_s)] if end_s > reached_s + 1e-6 else spans


def raw_cautions(record: Record, start_s: float = -math.inf, end_s: float = math.inf) -> list[str]:
    if record.last.meta.get("source"):
        return ["a derived record holds no raw samples; they are in its source"]
    return _missing_raw(record.parts(start_s, end_s))


def _missing_raw(parts: Iterable[Segment]) -> list[str]:
    spans = [
        (first_s + part.offset_s, last_s + part.offset_s)
        for part in parts
        for first_s, last_s in missing_raw_spans(part.run)
        if first_s < part.end_s and last_s > part.start_s
    ]
    named = [f"from {first_s:.1f} s to {last_s:.1f} s" for first_s, last_s in spans[:MAX_SPANS_NAMED]]
    more = f" and in {len(spans) - len(named)} more stretches" if len(spans) > len(named) else ""
    return [f"raw samples are missing {', '.join(named)}{more}: archived, expired or lost"] if spans else []


def table_cautions(
    record: Record, table: str, start_s: float = -math.inf, end_s: float = math.inf, every_s: float | None = None
) -> list[str]:
    """Those of one table, beyond the record's."""
    if table != "channels":
        return raw_cautions(record, start_s, end_s) if table == "raw" else []
    missing = _missing_raw(part for part in record.parts(start_s, end_s) if part.run.format < 2)
    cautions = [f"an earlier release stored no channel means, so cells are empty where {text}" for text in missing]
    runs = [part.run for part in record.parts(start_s, end_s)] if every_s else []
    if brief := [run.path for run in runs if run.setup.averaging.window_s < 1 / CHANNEL_RATE_HZ - 1e-9]:
        cautions.append(
            f"the averaging window of {run_names(brief)} is shorter than the {1 / CHANNEL_RATE_HZ:g} s between stored "
            "means, so a step misses what happened between them and a fast signal can alias; the raw table has it all"
        )
    return cautions


def run_names(paths: Sequence[Path]) -> str:
    """Such as "runs 2, 5"."""
    numbers = [path.resolve().name.split("-")[0].lstrip("0") or path.name for path in paths]
    more = f" and {len(numbers) - MAX_SPANS_NAMED} more" * (len(numbers) > MAX_SPANS_NAMED)
    return f"run{'s' * (len(numbers) > 1)} {', '.join(numbers[:MAX_SPANS_NAMED])}{more}"


def absence_cautions(record: Record) -> Iterator[str]:
    """Of the runs that it should have had, for themselves or for their amendments and revisions."""
    if record.folder and record.path.resolve() not in list_runs(record.folder):
        yield f"{record.path} does not count among its data folder's runs and is read alone, without later amendments"
    elif record.folder and (others := passed_over(record.folder)):
        yield others
    if gone := [str(number) for number in record.absent_numbers()]:
        named = ", ".join(gone[:MAX_SPANS_NAMED]) + " and more" * (len(gone) > MAX_SPANS_NAMED)
        yield f"the data folder has no run {named}, so a point, an amendment or a revision may be missing"
    if record.unreadable:
        yield f"{run_names(record.unreadable)} cannot be read, and all that was recorded there is missing"
    if later := record.later_unreadable:
        yield f"the later {run_names(later)} cannot be read, so an amendment or a revision of a point may be missing"


def makeup_cautions(record: Record) -> Iterator[str]:
    """Of what the record is made of."""
    if source := record.last.meta.get("source"):
        yield f"this record is derived from {source['title']} in {source['folder']}, with {source['changes']}"
        yield from (f"when it was derived: {each['text']}" for each in curation.read_entries(record.folder, "warning"))
    yield from absence_cautions(record)
    if record.test and math.isinf(record.test.start_s):
        yield "this test began in a run that is missing, so its time counts from the first run that is there"
    if lost := [part.run.path for part in record.segments[1:] if part.run.lost_state]:
        yield f"the saved state was lost before {run_names(lost)}, and the points' numbers began again"
    if not record.whole_run and (old := [part.run.path for part in record.segments if part.run.format < 2]):
        yield (
            f"an earlier release recorded {run_names(old)}, with no allowance for the zero's drift, no revision of "
            "points, no channel means and no count of starts; replay --into adds them while the raw files last"
        )


def record_cautions(record: Record) -> list[str]:
    """What someone who takes data out of it should know."""
    cautions = list(makeup_cautions(record))
    if record.implied and len(record.paths) > 1:
        cautions.append(
            f"this is the latest of {len(record.paths)} runs; for more, give --test or --all-runs, "
            f"or name a folder in {record.path.parent}"
        )
    # A run's end does not touch a test that ended before it.
    ends = [(part.run, part.run.meta.get("ended")) for part in record.segments if math.isinf(part.end_s)]
    if unclean := [run.path for run, ended in ends if (not ended["clean"] if ended else run is not record.last)]:
        which = "this run" if record.whole_run else run_names(unclean)
        cautions.append(f"{which} did not end cleanly, so up to its last second may be missing")
    for part in record.parts():
        for event in part.run.events([LossEvent], *part.span_s):
            lost = "{samples} samples, {readings} readings and {events} events".format(**event.data)
            first_s, last_s = (event.data[key] + part.offset_s for key in ("from_s", "to_s"))
            cautions.append(f"{loss_cause(event.data)} {lost} between {first_s:.1f} s and {last_s:.1f} s")
    if ends and ends[-1] == (record.last, None):
        cautions.append(f"this {record.noun} has no end: it is still going, or its daemon was killed")
    elif record.test and not record.test.ended:
        cautions.append("this test has not been ended")
    return cautions
