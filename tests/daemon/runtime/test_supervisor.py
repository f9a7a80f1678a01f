import asyncio
import contextlib
import math
import time
from types import SimpleNamespace

import numpy as np
import pytest

from thrustd.core.samples import Block, make_block
from thrustd.daemon.config.instruments import Instrument
from thrustd.daemon.runtime import stall_watch
from thrustd.daemon.runtime import supervisor as module
from thrustd.drivers import backlog
from thrustd.drivers.clock import Clock
from thrustd.drivers.driver import Driver, Identity, InstrumentError

METER = Identity("Meter", "17")


class Script:
    """A driver whose each `open` and `read` takes the next step: it returns it, or raises it."""

    warns_below = 0  # steps left

    def __init__(self, *steps):
        self.steps, self.closed, self.finished = list(steps), 0, asyncio.Event()
        self.blocks, self.events = [], []

    async def read(self):
        if not self.steps:
            self.finished.set()
            await asyncio.Future()
        if isinstance(step := self.steps.pop(0), BaseException):
            raise step
        return await step() if callable(step) else step

    open = read

    def warnings(self):
        return ["full"] * (len(self.steps) < self.warns_below)

    async def close(self):
        self.closed += 1


@contextlib.asynccontextmanager
async def played(monkeypatch, script, on_block=None, stale_after_s=3.0, make=None, **keys):
    monkeypatch.setattr(module, "driver_class", lambda name: make or (lambda *arguments: script))
    monkeypatch.setattr(module, "BACKOFF_S", (0.001, 0.004))
    options = SimpleNamespace(address=lambda: "here", channel_list=lambda: ["volts", "amps"], **keys)
    instrument = Instrument("meter", "scripted", options, {}, stale_after_s, 0.1)
    take = on_block or (lambda name, block: script.blocks.append(block))
    supervisor = module.Supervisor(instrument, Clock(), take, lambda event: script.events.append(event.data))
    tasks = [asyncio.create_task(job) for job in (supervisor.run(), script.finished.wait())]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
        yield supervisor
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


async def test_it_reconnects_and_counts_what_came_and_what_did_not(monkeypatch):
    first, second = make_block(0, 0.0, [1.0, math.nan], lost=3), make_block(0, 0.0, [2.0])
    script = Script(METER, first, InstrumentError("unplugged"), METER, second)
    async with played(monkeypatch, script) as supervisor:
        health = supervisor.health()
    assert [health[key] for key in ("samples", "invalid_samples", "lost_samples", "reconnects")] == [3, 1, 3, 1]
    assert [event["state"] for event in script.events] == ["connected", "lost", "connected"]
    assert (len(script.blocks), script.closed, health["error"]) == (2, 2, None)


async def test_a_fault_that_repeats_is_told_once_even_if_the_instrument_answers_between(monkeypatch):
    script = Script(*[METER, TimeoutError()] * 3, *[InstrumentError("no port")] * 3)
    async with played(monkeypatch, script) as supervisor:
        assert supervisor.health()["state"] == "lost"
        with pytest.raises(InstrumentError, match="meter is not connected"):
            await supervisor.set_output("relay", True)
    assert [event.get("error") for event in script.events] == [None, "no answer", "no port"]


async def test_a_drivers_own_bug_is_survived_and_a_swapped_instrument_is_told(monkeypatch):
    script = Script(METER, KeyError("range"), Identity("Meter", "18"))
    async with played(monkeypatch, script):
        assert script.events[1]["error"] == "the driver failed: KeyError('range')"
        assert script.events[2]["serial"] == "18"


async def test_a_fault_in_the_pipeline_is_not_blamed_on_the_instrument(monkeypatch):
    script = Script(METER, make_block(0, 0.0, [1.0]))
    with pytest.raises(ZeroDivisionError):
        async with played(monkeypatch, script, lambda name, block: 1 / 0):
            pass
    assert (script.closed, len(script.events)) == (1, 1)


async def test_warnings_stand_in_the_status_and_a_backlog_is_logged_once(monkeypatch):
    monkeypatch.setattr(backlog, "LASTING_S", 0.0)
    worn, late, prompt = Identity("Meter", warnings=("worn",)), make_block(1, -9.0, [1.0]), make_block(0, 0.0, [1.0])
    async with played(monkeypatch, script := Script(worn, late, prompt, late)) as supervisor:
        assert [text[:20] for text in supervisor.health()["warnings"]] == ["worn", "its samples arrive 9"]
    assert [len(event["warnings"]) for event in script.events] == [1, 2]
    async with played(monkeypatch, Script(METER, late, prompt)) as supervisor:
        assert supervisor.health()["warnings"] == []


async def test_each_kind_of_warning_is_logged_and_so_is_its_end(monkeypatch):
    monkeypatch.setattr(backlog, "LASTING_S", 0.0)
    late, prompt = make_block(1, -9.0, [1.0]), make_block(0, 0.0, [1.0])
    script = Script(METER, late, prompt, prompt)
    script.warns_below = 1
    async with played(monkeypatch, script):
        assert [[text[:4] for text in event["warnings"]] for event in script.events] == [[], ["its "], ["full"]]
    monkeypatch.setattr(module, "RETELL_S", 0.0, raising=False)
    async with played(monkeypatch, script := Script(METER, late, prompt, prompt, late)):
        assert [len(event["warnings"]) for event in script.events] == [0, 1, 0, 1]


GOOD = make_block(0, 0.0, [1.0, 2.0])


async def hang():
    await asyncio.Future()


async def hang_on():
    with contextlib.suppress(asyncio.CancelledError):
        await hang()
    return make_block(0, 0.0, [666.0])


@pytest.mark.parametrize(
    ("step", "error"),
    [
        (make_block(0, 300.0, [1.0]), "in the future"),
        (make_block(0, [0.0, math.nan], [1.0, 1.0]), "no number"),
        (make_block(0, -math.inf, [1.0]), "before it connected"),
        (make_block(0, [0.0, -5.0], [1.0, 1.0]), "goes back"),
        (make_block(2, 0.0, [1.0]), "channel number"),
        (make_block(-1, 0.0, [1.0]), "channel number"),
        (GOOD._replace(channel=np.array([0, 2**32])), "channel number"),
        (GOOD._replace(t_s=np.zeros(1)), "unequal length"),
        (GOOD._replace(value=np.ones((2, 1))), "no Block"),
        (GOOD._replace(value=["1", None]), "no Block"),
        (GOOD._replace(channel=np.zeros(2)), "no Block"),
        (GOOD._replace(lost=-1), "no Block"),
        (GOOD._replace(lost=math.nan), "no Block"),
        (None, "no Block"),
        (SystemExit(1), "SystemExit"),
        (asyncio.CancelledError(), "cancelled its own"),
        (hang, "no new samples came for 0.04 s"),
        (hang_on, "no new samples"),
    ],
)
async def test_a_bad_read_reaches_nothing_and_the_instrument_is_reconnected(monkeypatch, step, error):
    async with played(monkeypatch, script := Script(METER, step, METER, GOOD), stale_after_s=0.02):
        assert [event["state"] for event in script.events] == ["connected", "lost", "connected"]
    assert error in script.events[1]["error"] and [block is GOOD for block in script.blocks] == [True]


async def test_the_samples_of_a_dropped_block_count_as_lost(monkeypatch):
    script = Script(METER, make_block(0, 300.0, [1.0, 2.0], lost=3), METER, None, METER, GOOD)
    async with played(monkeypatch, script) as supervisor:
        assert supervisor.health()["lost_samples"] == 5


async def test_no_block_is_taken_after_the_stop_has_counted_them(monkeypatch):
    stopped, returned = asyncio.Event(), asyncio.Event()

    async def late():
        script.finished.set()
        await stopped.wait()
        returned.set()
        return GOOD

    async with played(monkeypatch, script := Script(METER, GOOD, late)) as supervisor:
        supervisor.stop()
        counted = supervisor.health()["samples"]
        stopped.set()
        await returned.wait()
        assert sum(len(block.value) for block in script.blocks) == counted


async def test_a_plug_in_may_have_its_own_list_named_warnings(monkeypatch):
    (script := Script(METER, GOOD)).warnings = ["its own"]
    async with played(monkeypatch, script) as supervisor:
        assert (len(script.blocks), supervisor.health()["warnings"]) == (1, [])


async def test_numbers_of_other_types_are_converted(monkeypatch):
    block = Block([0, 0], np.zeros(4)[::2], np.ma.array([1, 2], np.float32, mask=[0, 1]), np.int64(3))
    async with played(monkeypatch, script := Script(METER, block)):
        (taken,) = script.blocks
    np.testing.assert_equal(tuple(taken), ([0, 0], [0.0, 0.0], [1.0, math.nan], 3))
    assert [part.dtype for part in taken[:3]] == [np.int32, np.float64, np.float64]


@pytest.mark.parametrize(("awaits", "error"), [(True, "no new samples"), (False, "without awaiting")])
async def test_a_read_that_repeats_itself_for_ever(monkeypatch, awaits, error):
    async def read():
        if awaits:
            await asyncio.sleep(0.001)
        return GOOD

    monkeypatch.setattr(module, "TURN_S", 0.002)
    script = Script(METER)
    script.read = read
    async with played(monkeypatch, script, stale_after_s=0.02 if awaits else 3.0):
        assert error in script.events[1]["error"]


async def test_an_instrument_that_is_slower_than_stale_after_is_still_heard(monkeypatch):
    async def slow():
        await asyncio.sleep(0.06)
        return GOOD

    async with played(monkeypatch, script := Script(*[METER, slow] * 4), stale_after_s=0.01):
        assert script.blocks


async def test_patience_stops_growing_and_is_as_before_once_a_link_has_held(monkeypatch):
    async def steady():
        await asyncio.sleep(0.002)
        return make_block(0, clock.now_s(), [1.0])

    monkeypatch.setattr(module, "MAX_PATIENCE_S", 0.05)
    clock = Clock()
    script = Script(*[METER, hang] * 3, METER, *[steady] * 40, hang, METER, hang, METER)
    async with played(monkeypatch, script, stale_after_s=0.01):
        errors = [event["error"].split()[5] for event in script.events if event["state"] == "lost"]
    assert errors == ["0.02", "0.04", "0.05", "0.05", "0.02"]


async def test_a_queue_that_filled_up_may_be_emptied_without_awaiting(monkeypatch):
    monkeypatch.setattr(module, "TURN_S", 0.002)
    script = Script(METER, *[GOOD] * 10)
    async with played(monkeypatch, script, lambda name, block: time.sleep(0.002)):
        assert [event["state"] for event in script.events] == ["connected"]


@pytest.mark.parametrize("timeout_s", [None, "2 s"])
async def test_a_plug_ins_timeout_need_be_no_number(monkeypatch, timeout_s):
    async with played(monkeypatch, script := Script(METER, GOOD), timeout_s=timeout_s):
        assert len(script.blocks) == 1


@pytest.mark.parametrize("method", ["make", "warnings", "open"])
async def test_a_bug_in_any_other_method_is_the_instruments_fault(monkeypatch, method):
    script, results = Script(*[METER] * (method == "warnings"), *[None] * (method == "open"), METER, GOOD), []

    def once(result):
        results.append(result)
        return result if len(results) > 1 else 1 / 0

    if method == "warnings":
        script.warnings = lambda: once([])
    async with played(monkeypatch, script, make=(lambda *_: once(script)) if method == "make" else None):
        assert "the driver failed" in script.events[0]["error"] and len(script.blocks) == 1


@pytest.mark.parametrize(("close", "error"), [(lambda: 1 / 0, "ZeroDivisionError"), (hang, "more than 0.02 s")])
async def test_a_close_that_fails_is_a_warning(monkeypatch, close, error):
    monkeypatch.setattr(module, "CLOSE_TIMEOUT_S", 0.02)
    script = Script(METER, InstrumentError("unplugged"), METER, GOOD)
    script.close = close
    async with played(monkeypatch, script) as supervisor:
        assert len(script.blocks) == 1 and error in supervisor.health()["warnings"][0]


async def test_a_switch_that_hangs_is_an_error(monkeypatch):
    monkeypatch.setattr(module, "SWITCH_TIMEOUT_S", 0.02)
    script = Script(METER)
    script.set_output = lambda *_: hang()
    async with played(monkeypatch, script) as supervisor:
        with pytest.raises(InstrumentError, match="did not switch relay in time"):
            await supervisor.set_output("relay", True)


async def test_a_driver_that_blocks_the_loop_is_interrupted(monkeypatch):
    class Sleeper(Script, Driver):
        async def read(self):
            time.sleep(20)  # noqa: ASYNC251

    monkeypatch.setattr(stall_watch, "STRIKE_S", 0.02)
    monkeypatch.setattr(stall_watch, "BLOCKED_S", 0.06)
    monkeypatch.setattr(module, "BLOCKED_BACKOFF_S", 0.0)
    watching = asyncio.create_task(stall_watch.interrupt_blocking_drivers())
    async with played(monkeypatch, script := Sleeper(METER)):
        watching.cancel()
    assert "held up the daemon" in script.events[1]["error"]
