"""The simulated stand wired straight to the real pipeline and store, so that minutes pass in milliseconds."""

import itertools
import json
import time

import numpy as np

from thrustd.cli.simulation.demo import THRUST_N, demo_config
from thrustd.cli.simulation.rig_spec import rig_spec
from thrustd.core.samples import Block
from thrustd.daemon.pipeline.commands import parse_command
from thrustd.daemon.pipeline.events import InstrumentEvent, StartEvent
from thrustd.daemon.pipeline.persistent_state import PersistentState
from thrustd.daemon.pipeline.pipeline import Pipeline
from thrustd.daemon.results.shots.process import search_in
from thrustd.daemon.store.run_writer import Batch, RunWriter, run_meta
from thrustd.drivers.simulator.scenarios import SCENARIOS
from thrustd.drivers.simulator.stand import Stand
from thrustd.drivers.simulator.wiring import make_source

ORIGIN_UTC_S = 1_790_000_000.0
# Off the harmonics of the stand's 12 Hz line.
RATES_HZ = {"optoncdt": 200.0, "keysight_daq": 20.0, "jewell": 10.0, "alicat": 10.0}
# Short averages, so that tests wait less.
BRISK = {
    "measurement": {"window": "0.5 s", "zero_duration": "2 s", "point_duration": "2 s"},
    "limits": {"delay": "2 s"},
    "calibration": {"weights": {"step_duration": "2 s"}},
}


def _next_number(folder):
    return 1 + max((int(path.name[:5]) for path in folder.glob("runs/[0-9]*")), default=0)


class Simulation:
    """`stand` is the model: override it to make things happen. Instruments named in `silent` deliver nothing.

    `distort(role, t_s, values)` may change what a sensor reads. With `folder`, the run is stored there.
    """

    def __init__(
        self,
        config=None,
        scenario="steady",
        *,
        seed=0,
        persistent=None,
        folder=None,
        stand=None,
        distort=None,
        rates_Hz=None,
        block_s=0.1,
        chunk_s=5.0,
        channels=False,
        origin_utc_s=ORIGIN_UTC_S,
    ):
        self.config = config or demo_config()
        spec = rig_spec(self.config, scenario, seed, None if config and config.document.name != "demo" else THRUST_N)
        self.stand = stand or Stand(spec.stand, SCENARIOS[scenario], seed)
        self.persistent = persistent or PersistentState()
        self.readings, self.events, self.channels, self.silent = [], [], [], set()
        self.now_s, self._block_s, self._blocks = 0.0, block_s, 0
        self._chunk_s = chunk_s
        self._distort = distort or (lambda role, t_s, values: values)
        self._instruments = {
            name: (
                (rates_Hz or {}).get(name) or RATES_HZ.get(item.driver, 200.0),
                make_source(spec, name, item.options, self._sample),
                [channel.name for channel in item.options.channel_list()],
            )
            for name, item in self.config.instruments.items()
        }
        with_channels = folder or channels  # they cost time, and few tests look at them
        meta = run_meta(self.config, self.persistent, origin_utc_s)
        self.pipeline = Pipeline(
            self.config.setup,
            self.persistent,
            origin_utc_s,
            self.readings.append,
            self.events.append,
            0.0,
            self.channels.append if with_channels else None,
        )
        self.run_path = (
            folder
            and folder
            / "runs"
            / f"{_next_number(folder):05}-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime(origin_utc_s))}"
        )
        self._writer = folder and RunWriter(self.run_path, self.config.setup, meta)
        self._entries, self._written, self._numbers = [], (0, 0, 0), itertools.count(1)
        self._ids = itertools.count(1)
        self._stretches = []
        self.pipeline.shots.search = self._stretches.append if folder else None
        self._note_the_start()

    def _note_the_start(self):
        context = self.pipeline.context
        context.emit(StartEvent(context.now_s, {"notes": self.config.notes, "damage": None}))
        self.events += self.pipeline.opening_events(context.now_s)
        for name, item in self.config.instruments.items():
            known = {"name": name, "driver": item.driver, "address": item.options.address(), "state": "connected"}
            context.emit(
                InstrumentEvent(
                    context.now_s, known | {"model": f"simulated {item.driver}", "serial": "0", "details": {}}
                )
            )

    def _sample(self, role, t_s):
        return self._distort(role, t_s, self.stand.sample(role, t_s))

    def run(self, until_s):
        """Override the stand between calls: each samples it a few seconds at a time."""
        while self.now_s < until_s - 1e-9:
            count = min(
                max(1, round((until_s - self.now_s) / self._block_s)), max(1, round(self._chunk_s / self._block_s))
            )
            edges_s = (self._blocks + np.arange(count + 1)) * self._block_s
            names = [name for name in self._instruments if name not in self.silent]
            for end_s, *blocks in zip(
                edges_s[1:].tolist(), *(self._read(name, edges_s) for name in names), strict=True
            ):
                for name, block in zip(names, blocks, strict=True):
                    if len(block.value):
                        self._entries.append((end_s - 1e-6, name, block))
                        self.pipeline.feed(end_s - 1e-6, name, block)
            self._blocks += count
            self.now_s = float(edges_s[-1])
            self.pipeline.advance(self.now_s)
            self._flush()
        return self

    def _read(self, name, edges_s):
        rate_Hz, source, channels = self._instruments[name]
        numbers = np.ceil(edges_s * rate_Hz - 0.5).astype(int)
        t_s = (np.arange(numbers[0], numbers[-1]) + 0.5) / rate_Hz - 1e-5
        values = np.stack([source(channel, t_s) for channel in channels], axis=1).ravel()
        channel, t_s = np.tile(np.arange(len(channels), dtype=np.int32), len(t_s)), np.repeat(t_s, len(channels))
        cuts = ((numbers - numbers[0]) * len(channels)).tolist()
        return [Block(channel[a:b], t_s[a:b], values[a:b]) for a, b in itertools.pairwise(cuts)]

    def _flush(self):
        entries, self._entries = self._entries, []
        if self._writer:
            readings, _, channels = self._written
            batch = Batch(next(self._numbers), entries, self.readings[readings:], self.now_s, self.channels[channels:])
            self._writer.write_batch(batch)
            self._flush_events()
            while self._stretches:  # as the daemon's other process does
                self.pipeline.shots.record(stretch := self._stretches.pop(0), search_in(self.run_path, stretch))
                self._flush_events()

    def _flush_events(self):
        self._writer.write_events(self.events[self._written[1] :])
        self._written = len(self.readings), len(self.events), len(self.channels)

    def report(self, report):
        self._entries.append((self.now_s, None, report))
        self.pipeline.command(self.now_s, report)

    def send(self, command, **arguments):
        """Returns the command's id."""
        parsed = parse_command(json.dumps({"id": next(self._ids), "command": command, **arguments}).encode())
        self.report(parsed)
        return parsed.id

    def of_kind(self, kind):
        return [event.data for event in self.events if event.kind == kind]

    @property
    def points(self):
        """Each as it was last revised."""
        return list({point["number"]: point for point in (*self.of_kind("point"), *self.of_kind("revision"))}.values())

    def command(self, command, **arguments):
        """Run until the reply, and return it."""
        seen, command_id = len(self.events), self.send(command, **arguments)
        for _ in range(5000):
            for event in self.events[seen:]:
                if event.kind == "reply" and event.data["id"] == command_id:
                    return event.data
            seen = len(self.events)
            self.run(self.now_s + 1)
        raise AssertionError(f"no reply to {command}")

    def calibrate(self, true_load_N=lambda load_N: load_N, ahead_s=0.0, **arguments):
        """Hang each weight when it is asked for, `ahead_s` before confirming (one block at most).

        Returns the last `procedure` message, or the refusal.
        """
        reply = self.command("calibrate", manual=True, **arguments)
        while reply["ok"]:
            step = next(event.data for event in reversed(self.events) if event.kind == "procedure")
            if step["state"] in ("done", "failed"):
                return step
            if step["state"] == "waiting":
                self.stand.override(self.now_s + -ahead_s % self._block_s, weight_N=true_load_N(step["load_N"]))
                self.run(self.now_s + ahead_s)
                self.send("confirm", procedure=step["id"], step=step["step"])
            self.run(self.now_s + max(1.0, self.config.setup.averaging.window_s))
        return reply

    def latch(self, name):
        return self.pipeline.alarms.latches[name].state

    def close(self):
        self._flush()
        self._writer.close({"t_s": self.now_s, "clean": True, "lost": {"samples": 0, "readings": 0, "events": 0}})


def simulated_run(folder, config=None, scenario="steady", duration_s=20.0, **options):
    """Stores a finished run in the data folder `folder`, and returns the simulation."""
    simulation = Simulation(config, scenario, folder=folder, **options).run(duration_s)
    simulation.close()
    return simulation
