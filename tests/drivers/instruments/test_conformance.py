"""What every driver must do, shown against its emulator over a real pseudo-terminal or socket."""

import asyncio
import threading

import numpy as np
import pytest

from support.instruments import CASES, PATIENCE_S, rigged
from support.side_effects import allowed_unasked, changes_sent
from thrustd.core.errors import Refusal
from thrustd.drivers.driver import InstrumentError
from thrustd.drivers.registry import driver_class, driver_names

# For the tests that wait for a timeout. The others allow all the time that a loaded machine may need.
TIMEOUT_S = 0.2


@pytest.fixture(params=CASES)
async def rig(request, tmp_path):
    async with rigged(request.param, tmp_path, timeout="5 s") as rig:
        yield rig
        assert changes_sent(rig) <= allowed_unasked(rig.case.driver)
        assert rig.switched == []


async def read_to_failure(rig, driver):
    blocks = []
    with pytest.raises(InstrumentError) as failure:
        async with asyncio.timeout(PATIENCE_S):
            while True:
                blocks.append(await driver.read())
    rig.assert_true(blocks)
    return str(failure.value)


async def reconnect(rig, **keys):
    """A driver that has delivered."""
    async with asyncio.timeout(PATIENCE_S):
        while True:
            try:
                driver = await rig.connect(**keys)
                await rig.read_good(driver, count=2)
                return driver
            except InstrumentError:
                await asyncio.sleep(0.01)


def test_every_driver_is_covered():
    assert sorted({case.driver for case in CASES.values()}) == driver_names()


def test_a_misspelt_driver_gets_a_suggestion():
    with pytest.raises(Refusal, match="did you mean 'keysight_daq'"):
        driver_class("Keysight")


async def test_identify_read_and_trace(rig):
    received, consume = [], rig.emulator.consume

    def record(data):
        rest = consume(data)
        received.append(data[: len(data) - len(rest)])
        return rest

    rig.emulator.consume = record
    blocks = await rig.read_good(await rig.connect())
    assert rig.identity.model == rig.case.model
    assert bool(rig.identity.serial) == rig.case.has_serial_number
    for block in blocks:
        assert [array.dtype for array in block[:3]] == [np.int32, np.float64, np.float64]
        assert all(array.flags.c_contiguous and array.flags.writeable for array in block[:3])
        assert block.lost == 0
        assert np.isfinite(block.value).all()
    sent = b"".join(data for direction, data in rig.traced if direction == "tx")
    if rig.case.driver == "nidaqmx":  # traced call by call, and not as gRPC's frames
        calls = [data.split()[0].decode() for direction, data in rig.traced if direction == "tx"]
        assert calls == [command.split()[0] for command in rig.emulator.commands]
    else:  # a broker's login is kept out of the trace
        assert sent == (b"" if rig.case.driver == "mqtt" else b"".join(received) + rig.emulator._partial)
    assert any(direction == "rx" for direction, _ in rig.traced)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.keys.get("port") == "emulated"])
async def test_through_a_serial_server(name, tmp_path):
    async with rigged(name, tmp_path, port="socket://127.0.0.1:1", timeout="5 s") as rig:
        assert rig.keys["port"].startswith("socket://")
        driver = await rig.connect()
        await rig.read_good(driver, count=2)
        await rig.emulator.set_fault("unplugged")
        assert "check" in await read_to_failure(rig, driver)
        await rig.emulator.set_fault(None)
        await reconnect(rig)


async def test_out_of_range_is_nan_and_stuck_is_constant(rig):
    driver = await rig.connect()
    names = [name for name in rig.case.signals if name not in rig.case.in_range]
    await rig.emulator.set_fault("out_of_range")
    await rig.read_until(driver, lambda got: all(np.isnan(rig.samples(got, n)[1]).sum() > 2 for n in names))
    await rig.emulator.set_fault(None)
    await rig.read_good(driver)
    await rig.emulator.set_fault("stuck")
    blocks = await rig.read_until(driver, lambda got: len(got) == 8)
    assert all(np.ptp(rig.samples(blocks[3:], name)[1]) == 0 for name in names)


async def test_split_frames_lose_nothing(rig):
    await rig.emulator.set_fault("split")
    blocks = await rig.read_good(await rig.connect(), count=10)
    assert all(block.lost == 0 and np.isfinite(block.value).all() for block in blocks)


@pytest.mark.parametrize("fault", ["hung", "babbling", "unplugged"])
async def test_a_fault_is_an_error_with_advice_and_recovery_follows(rig, fault):
    driver = await reconnect(rig, timeout=f"{TIMEOUT_S} s")
    await rig.emulator.set_fault(fault)
    assert "check" in await read_to_failure(rig, driver)
    with pytest.raises(InstrumentError, match="check"):
        await rig.connect(timeout="50 ms")
    await rig.emulator.set_fault(None)
    await reconnect(rig)


async def test_a_late_reply_is_not_taken_for_a_fresh_one(rig):
    driver = await reconnect(rig, timeout=f"{TIMEOUT_S} s")
    rig.emulator.late_s = 0.5
    await rig.emulator.set_fault("late")
    await read_to_failure(rig, driver)
    # Nothing can show the age of a line that was not asked for, so there the delayed ones are lost.
    await rig.emulator.set_fault(None if rig.emulator.commands else "power_cycle")
    await reconnect(rig)


async def test_a_power_cycle_gives_true_readings_or_an_error(rig):
    driver = await reconnect(rig, timeout=f"{TIMEOUT_S} s")
    await rig.emulator.set_fault("power_cycle")
    try:
        await rig.read_good(driver)
    except InstrumentError:
        await reconnect(rig)


@pytest.mark.parametrize("stage", ["opening", "reading"])
async def test_cancel_and_close_do_not_wait_for_a_hung_instrument(rig, stage):
    threads = set(threading.enumerate())
    driver = rig.new_driver(timeout="60 s")
    await driver.close()
    if stage == "reading":
        await driver.open()
    await rig.emulator.set_fault("hung")
    with pytest.raises(TimeoutError):
        async with asyncio.timeout(0.1):
            while True:
                await (driver.read() if stage == "reading" else driver.open())
    async with asyncio.timeout(PATIENCE_S):
        await driver.close()
        await driver.close()
        if "ASRL" in driver.options.address():  # a serial read of VISA's cannot be interrupted
            await rig.emulator.stop()
        for thread in set(threading.enumerate()) - threads:
            assert thread.daemon
            while thread.is_alive():  # noqa: ASYNC110
                await asyncio.sleep(0.01)
