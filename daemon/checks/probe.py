"""Opens one instrument, listens to it for a while, and closes it. It switches nothing."""

import asyncio
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from thrustd.core.samples import Block, Floats
from thrustd.daemon.config.instruments import Instrument
from thrustd.daemon.runtime.block_check import BlockCheck
from thrustd.drivers.backlog import Backlog
from thrustd.drivers.clock import Clock
from thrustd.drivers.driver import Driver, Identity, InstrumentError, Trace, warnings_of
from thrustd.drivers.registry import driver_class

OPEN_TIMEOUT_S = 20.0
CLOSE_TIMEOUT_S = 2.0
MAX_SAMPLES = 2_000_000


@dataclass
class Probe:
    instrument: Instrument
    identity: Identity | None = None
    error: str | None = None
    blocks: list[Block] = field(default_factory=list)

    @property
    def lost(self) -> int:
        return sum(block.lost for block in self.blocks)

    def samples(self, channel: int) -> tuple[Floats, Floats]:
        """Times, and values as the instrument gave them."""
        parts = [
            (block.t_s[mine], block.value[mine]) for block in self.blocks if (mine := block.channel == channel).any()
        ]
        if not parts:
            return np.empty(0), np.empty(0)
        times_s, values = zip(*parts, strict=True)
        return np.concatenate(times_s), np.concatenate(values)


async def _listen(driver: Driver[Any], found: Probe, duration_s: float) -> None:
    count, backlog = 0, Backlog(found.instrument.interval_s, len(found.instrument.options.channel_list()))
    check = BlockCheck(len(found.instrument.options.channel_list()), driver.clock.now_s())
    try:
        async with asyncio.timeout(duration_s) as listening:
            while count < MAX_SAMPLES:
                found.blocks.append(block := check.checked(await driver.read(), driver.clock.now_s()))
                backlog.note(block, driver.clock.now_s())
                count += len(block.value)
    except TimeoutError:
        if not listening.expired():
            raise
    finally:
        assert found.identity
        found.identity = replace(found.identity, warnings=(*found.identity.warnings, *warnings_of(driver)))
    if backlog.lasting:
        found.error = backlog.warning()


async def probe(instrument: Instrument, duration_s: float, trace: Trace | None = None) -> Probe:
    found = Probe(instrument)
    driver = None
    try:
        driver = driver_class(instrument.driver)(instrument.options, Clock(), trace)
        async with asyncio.timeout(OPEN_TIMEOUT_S):
            found.identity = await driver.open()
        await _listen(driver, found, duration_s)
    except InstrumentError as error:
        found.error = str(error)
    except TimeoutError:
        found.error = f"{instrument.options.address()} gave no answer in time: check the address, power and cable"
    except Exception as error:  # another package's driver can raise anything
        found.error = f"the driver failed: {error!r}; report it, with a --trace"
    finally:
        try:
            if driver is not None:
                await asyncio.wait_for(driver.close(), CLOSE_TIMEOUT_S)
        except TimeoutError:
            pass
        except Exception as error:
            found.error = found.error or f"the driver failed to close: {error!r}; report it"
    return found
