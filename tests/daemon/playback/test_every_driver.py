"""Each driver is recorded on its emulator, and must give the same again from the trace alone."""

import asyncio
import contextlib
import re
import time
from unittest import mock

import numpy as np
import pytest

from support.instruments import CASES, SILENCE_S, rigged
from thrustd.daemon.playback.play import play_back
from thrustd.daemon.runtime.wire_trace import WireTrace
from thrustd.drivers.driver import InstrumentError
from thrustd.drivers.instruments import flow_bus
from thrustd.drivers.links import byte_link

# Drivers that reach their instrument through a library, and not through a link.
OWN_LINK = ("nidaqmx",)


def record(case, folder, script, **keys):
    """`script` gets the rig, and a function that connects and reads. Returns the playback, the rig and its blocks."""
    blocks = []

    async def connection(rig, trace, count=6, midway=None):
        driver = rig.driver_type(rig.options(), rig.clock, trace.of("it"))
        try:
            rig.identity = await driver.open()
            for index in range(count):
                blocks.append(await driver.read())
                if midway and index == 1:
                    await midway(driver)
        finally:
            await driver.close()

    async def main():
        async with rigged(case, folder, **{"timeout": "5 s", **keys}) as rig:
            # The trace is stamped by the wall clock, which must leave out the same stalls as the rig's.
            wall = mock.patch("time.time", lambda: rig.clock.origin_utc_s + rig.clock.now_s())
            with wall, contextlib.closing(WireTrace(folder / "wire")) as trace:
                await script(rig, lambda *args: connection(rig, trace, *args))
            return rig

    rig = asyncio.run(main())
    with mock.patch.object(byte_link, "SILENCE_S", SILENCE_S):
        return play_back(folder / "wire", "it", {"driver": rig.case.driver, **rig.keys}), rig, blocks


def assert_same_values(played, rig, blocks, and_more=False):
    for name in rig.case.signals:
        live, again = rig.samples(blocks, name)[1], played.samples(name)[1]
        np.testing.assert_array_equal(again[: len(live)] if and_more else again, live)


@pytest.mark.parametrize("case", [name for name, case in CASES.items() if case.driver not in OWN_LINK])
def test_the_same_samples_come_out(case, tmp_path):
    played, rig, blocks = record(case, tmp_path, lambda _, connect: connect())
    assert (played.errors, played.departures, played.notes, played.lost) == ([], [], [], 0)
    assert played.identities == [rig.identity]
    # A stream may have brought more than was read.
    assert_same_values(played, rig, blocks, and_more=True)
    name = next(iter(rig.case.signals))
    live_s, again_s = rig.samples(blocks, name)[0], played.samples(name)[0]
    assert again_s[len(live_s) - 1] - again_s[0] == pytest.approx(np.ptp(live_s), abs=0.1)


@pytest.mark.parametrize("case", ["keysight_daq", "optoncdt", "modbus_tcp", "pfeiffer_tpg"])
def test_a_hang_gives_the_same_error_and_the_next_connection_is_played(case, tmp_path):
    errors = []

    async def script(rig, connect):
        with pytest.raises(InstrumentError) as failure:
            await connect(10_000, lambda _: rig.emulator.set_fault("hung"))
        errors.append(str(failure.value))
        await rig.emulator.set_fault(None)
        await asyncio.sleep(0.1)  # the daemon's back-off
        await connect()

    played, rig, blocks = record(case, tmp_path, script, timeout="0.4 s")
    assert [error.partition(": ")[2] for error in played.errors] == errors
    assert (played.departures, len(played.identities)) == ([], 2)
    assert_same_values(played, rig, blocks, and_more=True)


def test_frames_that_are_not_in_the_stream_are_counted_as_lost(tmp_path):
    whole, rig, _ = record("optoncdt", tmp_path, lambda _, connect: connect(12))
    lines = (tmp_path / "wire").read_text().splitlines(keepends=True)
    frames = [index for index, line in enumerate(lines) if re.search(r" rx \d+ \w\w ", line)]
    del lines[frames[-6]]
    (tmp_path / "wire").write_text("".join(lines))
    played = play_back(tmp_path / "wire", "it", {"driver": "optoncdt", **rig.keys})
    assert 0 < played.lost == len(whole.samples("distance")[1]) - len(played.samples("distance")[1])


def test_a_connection_that_ends_between_two_polls(tmp_path):
    async def script(_, connect):
        await connect()
        await connect()

    played, rig, blocks = record("pfeiffer_tpg", tmp_path, script)
    assert (played.errors, played.departures, len(played.identities)) == ([], [], 2)
    assert ["no error in its bytes" in note for note in played.notes] == [True]
    assert_same_values(played, rig, blocks)


def test_requests_that_go_by_the_clock_may_move_and_cost_no_sample(tmp_path, monkeypatch):
    async def script(_, connect):
        monkeypatch.setattr(flow_bus, "RECHECK_S", 0.2)
        await connect(25)
        monkeypatch.setattr(flow_bus, "RECHECK_S", 0.15)

    played, rig, blocks = record("mks", tmp_path, script)
    assert any("earlier or later" in note for note in played.notes) and not played.errors
    assert_same_values(played, rig, blocks)


@pytest.mark.parametrize(("case", "output"), [("keysight_daq", "relay:2001"), ("labjack_streaming", "FIO4")])
def test_a_switched_output_is_a_departure_and_costs_no_sample(case, output, tmp_path):
    async def script(rig, connect):
        async def switch(driver):
            await driver.set_output(output, True)
            await asyncio.sleep(1.1 if case == "labjack_streaming" else 0)  # or it would pass for a farewell

        await connect(6, switch)

    played, rig, blocks = record(case, tmp_path, script)
    assert played.departures and all("did not send" in text for text in played.departures) and not played.errors
    assert_same_values(played, rig, blocks, and_more=True)


def test_a_payloads_time_is_judged_by_the_traces_clock(tmp_path):
    _, rig, _ = record("mqtt", tmp_path, lambda _, connect: connect())
    with mock.patch("time.time", return_value=time.time() + 86400):
        _, values = play_back(tmp_path / "wire", "it", {"driver": "mqtt", **rig.keys}).samples("warmth")
    assert len(values) and np.isfinite(values).all()
