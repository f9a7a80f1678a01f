import asyncio
import contextlib
import signal
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest

from support.instruments import PATIENCE_S
from thrustd.core.errors import Refusal
from thrustd.drivers.clock import Clock
from thrustd.drivers.driver import InstrumentError
from thrustd.drivers.registry import driver_class
from thrustd.drivers.simulator.rig import Rig
from thrustd.drivers.simulator.spec import ARCSEC_RAD, InstrumentSpec, RigSpec, Wire

XENON_KG_S_PER_SCCM = 0.089917e-6
CHANNELS = {"1001": {}, "1002": {}, "1003": {"measure": "rtd"}}
SPEC = RigSpec(
    instruments=(
        InstrumentSpec("daq", "keysight_daq", {"resource": "TCPIP::127.0.0.1::1::SOCKET", "channels": CHANNELS}),
        InstrumentSpec("laser", "optoncdt", {"port": "unused"}),
        InstrumentSpec("level", "jewell", {"port": "unused", "interval": "20 ms"}),
        InstrumentSpec("flow", "alicat", {"port": "unused", "units": {"A": {"gas": "Xe"}, "B": {"gas": "Xe"}}}),
    ),
    wires=(
        Wire("daq", "1001", "signal"),
        Wire("daq", "1002", "discharge_voltage", 100.0),
        Wire("daq", "1003", "shunt_temperature"),
        Wire("laser", "distance", "position"),
        Wire("level", "x", "inclination"),
        Wire("flow", "A", "anode_flow", XENON_KG_S_PER_SCCM),
        Wire("flow", "B", "cathode_flow", XENON_KG_S_PER_SCCM),
    ),
    weights={"daq/relay:2001": 0.2779},
    scenario="creep",
)


@pytest.fixture
async def rig():
    started = await Rig.start(SPEC)
    yield started
    await started.stop()


@contextlib.asynccontextmanager
async def opened(rig, name, clock):
    (instrument,) = (each for each in SPEC.instruments if each.name == name)
    kind = driver_class(instrument.driver)
    keys = instrument.options | rig.addresses[name] | {"timeout": f"{PATIENCE_S} s"}
    driver = kind(kind.options_type.model_validate(keys), clock)
    try:
        await driver.open()
        yield driver
    finally:
        await driver.close()


async def means(driver, after_s=0.0, count=1):
    """Each channel's mean over at least `count` samples, from `after_s` from now on."""
    start_s = driver.clock.now_s() + after_s
    found = [[] for _ in driver.options.channel_list()]
    while min(map(len, found)) < count:
        block = await driver.read()
        for channel, values in enumerate(found):
            values.extend(block.value[(block.channel == channel) & (block.t_s >= start_s)])
    return [np.mean(values) for values in found]


async def read_once(rig, name, clock, after_s=0.0, count=1):
    async with opened(rig, name, clock) as driver:
        return await means(driver, after_s, count)


async def test_the_stand_idles_until_it_begins_and_then_follows_the_daemons_clock(rig):
    clock = Clock(time.monotonic() - 1000)
    daq, flow = await asyncio.gather(read_once(rig, "daq", clock, count=5), read_once(rig, "flow", clock))
    assert daq[:2] == pytest.approx([19.1e-3, 0], abs=0.5e-3)
    assert flow == [0, 0]

    await rig.begin(clock)
    daq, laser, level, flow = await asyncio.gather(
        *(read_once(rig, name, clock, count=n) for name, n in [("daq", 5), ("laser", 1000), ("level", 5), ("flow", 1)])
    )
    assert daq[0] == pytest.approx(-0.391, abs=1e-3)
    assert daq[1:] == pytest.approx([6.0, 297.15], abs=0.05)
    assert laser == pytest.approx([5e-3], abs=0.25e-6)
    assert level[0] == pytest.approx(3 * ARCSEC_RAD, abs=0.2 * ARCSEC_RAD)
    assert sum(flow) * XENON_KG_S_PER_SCCM == pytest.approx(22.2e-6, rel=5e-3)


async def test_a_relay_hangs_its_weight_and_overrides_outlast_the_beginning(rig):
    clock = Clock(time.monotonic() - 1000)
    await rig.override(thrust_N=0.0, sensor_error={"discharge_voltage": 50.0})
    await rig.override(sensor_error={"shunt_temperature": 10.0})
    await rig.begin(clock)
    async with opened(rig, "daq", clock) as daq:
        await daq.set_output("relay:2001", True)
        shunt_V, discharge_V, shunt_K = await means(daq, 1.2, 5)
        assert (shunt_V, discharge_V) == pytest.approx((-0.171, 0.5), abs=1e-3)
        assert shunt_K == pytest.approx(305.15, abs=0.5)

        await daq.set_output("relay:2001", False)
        await rig.override(thrust_N=None, sensor_error=None)
        assert (await means(daq, 1.2, 5))[:2] == pytest.approx((-0.391, 6.0), rel=3e-3)


async def test_a_fault_reaches_one_instrument_and_bad_requests_are_refused(rig):
    with pytest.raises(Refusal, match="no instrument 'lazer'"):
        await rig.set_fault("lazer", "hung")
    with pytest.raises(Refusal, match="no fault 'melted'"):
        await rig.set_fault("laser", "melted")
    with pytest.raises(Refusal, match="no quantity 'thrust'"):
        await rig.override(thrust=1.0)

    await rig.set_fault("laser", "unplugged")
    with pytest.raises(InstrumentError):
        await read_once(rig, "laser", Clock())
    assert await read_once(rig, "flow", Clock()) == [0, 0]
    await rig.set_fault("laser", None)
    psutil.Process(rig.pid).send_signal(signal.SIGINT)
    assert await read_once(rig, "laser", Clock()) == pytest.approx([5e-3], abs=1.5e-6)

    await rig.stop()
    assert not Path(rig.addresses["laser"]["port"]).parent.exists()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"instruments": (InstrumentSpec("laser", "optoncdt"),), "wires": ()}, "instrument laser: port"),
        ({"wires": (Wire("level", "z", "inclination"),)}, "named 'z'; it has x, y"),
    ],
)
async def test_a_failure_to_start_is_a_refusal_and_leaves_nothing(change, words, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    before = set(psutil.Process().children())
    with pytest.raises(Refusal, match=words):
        await Rig.start(replace(SPEC, **change))
    assert set(psutil.Process().children()) <= before
    assert not list(tmp_path.glob("thrustd-*"))


PARENT = """
import asyncio
from thrustd.drivers.simulator.rig import Rig
from thrustd.drivers.simulator.spec import InstrumentSpec, RigSpec

async def main():
    rig = await Rig.start(RigSpec(instruments=(InstrumentSpec("laser", "optoncdt", {"port": "unused"}),)))
    print(rig.addresses["laser"]["port"], flush=True)
    await asyncio.Event().wait()

asyncio.run(main())
"""


async def test_the_stand_ends_quietly_and_tidies_up_when_its_parent_is_killed():
    pipe = asyncio.subprocess.PIPE
    parent = await asyncio.create_subprocess_exec(sys.executable, "-c", PARENT, stdout=pipe, stderr=pipe)
    try:
        folder = Path((await parent.stdout.readline()).decode()).parent
        assert folder.name.startswith("thrustd-stand-")
    finally:
        parent.kill()
    # The stand shares its parent's standard error, which therefore closes only when both have ended.
    _, errors = await asyncio.wait_for(parent.communicate(), 30)
    assert errors == b""
    assert not folder.exists()
