"""The raw journal: every block and command in the order that the pipeline took them, compressed without loss."""

import contextlib
import json
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from thrustd.core.errors import Refusal
from thrustd.core.samples import Block, Floats
from thrustd.daemon.pipeline.commands import from_journal
from thrustd.daemon.pipeline.records import Json
from thrustd.daemon.store import durable
from thrustd.daemon.store.database import Database, open_for_reading, open_for_writing, seal

VERSION = 1
SCHEMA = """CREATE TABLE chunks (
    id INTEGER PRIMARY KEY, first_s REAL NOT NULL, last_s REAL NOT NULL,
    blocks INTEGER NOT NULL, samples INTEGER NOT NULL, commands TEXT NOT NULL, data BLOB NOT NULL)"""

# When it arrived, the instrument's name (None for a command), and the block or command.
Entry = tuple[float, str | None, Any]


class Samples(NamedTuple):
    """Arrays of one length, with values as the instruments gave them. `source` indexes the setup's sources."""

    source: NDArray[np.int64]
    channel: NDArray[np.int32]
    t_s: Floats
    value: Floats


class Packed(NamedTuple):
    """A chunk as it is stored."""

    first_s: float
    last_s: float
    blocks: int
    samples: int
    commands: str
    data: bytes


class Chunk(NamedTuple):
    """The first four arrays have an item for each block, the next three for each sample."""

    number: int
    arrived_s: Floats
    source: NDArray[np.int64]  # indexes the setup's sources
    counts: NDArray[np.int64]
    lost: NDArray[np.int64]
    channel: NDArray[np.int32]
    t_s: Floats
    value: Floats
    commands: list[tuple[int, float, Json]]  # how many blocks came before it, when, and the command

    def entries(self, sources: Sequence[str]) -> list[Entry]:
        channel, t_s, value = self.channel, self.t_s, self.value
        entries: list[Entry] = []
        start = 0
        columns = (self.arrived_s.tolist(), self.source.tolist(), self.counts.cumsum().tolist(), self.lost.tolist())
        for arrived_s, source, end, lost in zip(*columns, strict=True):
            entries.append(
                (arrived_s, sources[source], Block(channel[start:end], t_s[start:end], value[start:end], lost))
            )
            start = end
        for position, arrived_s, command in reversed(self.commands):
            entries.insert(position, (arrived_s, None, from_journal(command)))
        return entries


def _parts(header: Floats, blocks: Sequence[Block]) -> Iterator[NDArray[Any]]:
    """Arrays, never bytes: NumPy and zlib let go of the interpreter's lock while they copy, so no alarm waits."""
    times = np.concatenate([[0.0], header[:, 0], *(block.t_s for block in blocks)]).view(np.int64)
    integers = np.empty(len(times) - 1 + 3 * len(header), "<i8")
    np.subtract(times[1:], times[:-1], out=integers[: len(times) - 1])
    integers[len(times) - 1 :] = header[:, 1:].T.ravel()
    # All first bytes, then all second bytes and so on: the high ones are nearly constant, and compress away.
    yield from map(np.ascontiguousarray, integers.view(np.uint8).reshape(-1, 8).T)
    yield np.concatenate([block.channel for block in blocks] or [np.empty(0, np.int32)], dtype="<u2", casting="unsafe")
    yield np.concatenate([block.value for block in blocks] or [np.empty(0)], dtype="<f8")


def encode(entries: Sequence[Entry], sources: Sequence[str]) -> tuple[int, int, str, bytes]:
    commands, headers, blocks = [], [], list[Block]()
    for arrived_s, source, item in entries:
        if source is None:
            commands.append((len(blocks), arrived_s, item.model_dump()))
        else:
            headers.append((arrived_s, sources.index(source), len(item.value), item.lost))
            blocks.append(item)
    header = np.array(headers, np.float64).reshape(-1, 4)
    stream = zlib.compressobj(3)
    data = b"".join([*(stream.compress(part.data) for part in _parts(header, blocks)), stream.flush()])
    return len(blocks), int(header[:, 2].sum()), json.dumps(commands), data


def decode(number: int, blocks: int, samples: int, commands: str, data: bytes) -> Chunk:
    plain = zlib.decompress(data)
    count = 4 * blocks + samples
    integers = np.frombuffer(plain, np.uint8, 8 * count).reshape(8, count).T.copy().view("<i8").ravel()
    times = integers[: blocks + samples].cumsum().view(np.float64)
    source, counts, lost = integers[blocks + samples :].reshape(3, blocks)
    channel = np.frombuffer(plain, "<u2", samples, 8 * count).astype(np.int32)
    value = np.frombuffer(plain, "<f8", samples, 8 * count + 2 * samples).copy()
    return Chunk(number, times[:blocks], source, counts, lost, channel, times[blocks:], value, json.loads(commands))


def raw_files(folder: Path) -> list[Path]:
    """Oldest first. Each is named for the second at which it starts; all but the last are finished."""
    return sorted(folder.glob("[0-9]" * 10 + ".sqlite"))


class RawWriter:
    def __init__(self, folder: Path, sources: Sequence[str], file_s: float) -> None:
        self._folder, self._sources, self._file_s = folder, list(sources), file_s
        self._connection: Database | None = None
        self._file_ends_s = -1.0
        self.file: Path | None = None  # the newest

    def pack(self, entries: Sequence[Entry], until_s: float) -> Packed:
        """Touches no file, so any thread may call it."""
        return Packed(entries[0][0] if entries else until_s, until_s, *encode(entries, self._sources))

    def write(self, number: int, packed: Packed) -> None:
        """Writing the same number again replaces it, so a batch that failed half-way can be repeated."""
        first_s = packed.first_s
        if self._connection is None or first_s >= self._file_ends_s:
            self.close()
            durable.make_folder(self._folder)
            path = self._folder / f"{int(first_s):010}.sqlite"
            self._connection = open_for_writing(path, VERSION, None if path.exists() else SCHEMA)
            self._file_ends_s = (first_s // self._file_s + 1) * self._file_s
            self.file = path
        with self._connection:
            self._connection.execute("REPLACE INTO chunks VALUES (?, ?, ?, ?, ?, ?, ?)", (number, *packed))

    def moved_file(self) -> Path | None:
        """Where the file that is being written was, if it is no longer there."""
        return self._connection.path if self._connection and self._connection.moved else None

    def close(self) -> None:
        if self._connection:
            seal(self._connection)
            self._connection = None


def read_chunks(folder: Path, start_s: float = 0.0, end_s: float = float("inf")) -> Iterator[Chunk]:
    """The chunks that arrived in a span of time; files outside it are not opened."""
    files = raw_files(folder)
    for file, following in zip(files, [*files[1:], None], strict=False):
        if int(file.stem) > end_s or (following and int(following.stem) + 1 < start_s):
            continue
        with contextlib.closing(open_for_reading(file, VERSION)) as connection:
            query = """SELECT id, blocks, samples, commands, data FROM chunks
                WHERE id > ? AND last_s >= ? AND first_s <= ? ORDER BY id LIMIT 64"""
            after = -1
            try:
                # Short reads, because a long one would keep the writer's journal from being emptied.
                while rows := connection.execute(query, (after, start_s, end_s)).fetchall():
                    after = rows[-1][0]
                    yield from (decode(*row) for row in rows)
            except (sqlite3.Error, zlib.error, ValueError) as error:
                raise Refusal(f"{file} is damaged: {error}") from None


def last_arrival_s(folder: Path) -> float:
    for file in reversed(raw_files(folder)):
        with contextlib.closing(open_for_reading(file, VERSION)) as connection:
            if row := connection.execute("SELECT last_s FROM chunks ORDER BY id DESC LIMIT 1").fetchone():
                return float(row[0])
    return 0.0
