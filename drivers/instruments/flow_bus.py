"""What drivers of flow meters and controllers share: several units on a port, each with a gas and an sccm."""

import math
from abc import abstractmethod
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from pydantic import Field

from thrustd.core.quantities.units import ZERO_CELSIUS_K
from thrustd.core.samples import Block, make_block
from thrustd.drivers.clock import Clock
from thrustd.drivers.driver import Channel, FlowReference, Identity, InstrumentError, Trace
from thrustd.drivers.instruments.serial_driver import PolledDriver, PolledOptions
from thrustd.drivers.links.byte_link import NoAnswer
from thrustd.drivers.options import Kelvin, Pascals, Seconds, Table

# Calling a silent unit holds the others up for one timeout, so it is done only this many timeouts apart.
RETRY_TIMEOUTS = 4
# Where a reading does not name its gas and range, they are asked for again this often.
RECHECK_S = 5.0


class FlowUnit(Table):
    gas: str = Field(pattern=r"^[A-Za-z][!-~]{0,15}$")
    """The gas that the unit is set to, such as "Xe", "Kr" or "Ar"."""
    reference_temperature_K: Kelvin = Field(ZERO_CELSIUS_K, alias="reference_temperature")
    """The temperature that the unit's sccm refers to."""
    reference_pressure_Pa: Pascals = Field(101325.0, alias="reference_pressure")
    """The pressure that the unit's sccm refers to."""

    def channel(self, name: str) -> Channel:
        reference = FlowReference(self.gas, self.reference_temperature_K, self.reference_pressure_Pa)
        return Channel(name, "sccm", reference)


UnitT = TypeVar("UnitT", bound=FlowUnit)


class FlowBusOptions(PolledOptions, Generic[UnitT]):
    timeout_s: Seconds = Field(0.5, alias="timeout", le=60)
    """How long a unit may take to answer."""
    units: dict[str, UnitT]

    def channel_list(self) -> list[Channel]:
        return [unit.channel(name) for name, unit in self.units.items()]


BusT = TypeVar("BusT", bound=FlowBusOptions[Any])


class UnitIdentity(NamedTuple):
    model: str
    serial: str
    summary: str


class FlowBus(PolledDriver[BusT]):
    """A unit that misses a reply reads NaN until it has been identified again.

    A unit's replies keep their order, so its late one is passed over then. That needs replies that name
    their sender; otherwise a late one could pass for another unit's, and a miss ends the connection.
    """

    replies_name_their_sender: ClassVar[bool] = True

    def __init__(self, options: BusT, clock: Clock, trace: Trace | None = None) -> None:
        super().__init__(options, clock, trace)
        self.scales: dict[str, float] = {}  # from each unit's own figure to its channel's unit
        self._known: dict[str, UnitIdentity] = {}
        self._retry_s: dict[str, float] = {}
        self._recheck_s = dict.fromkeys(options.units, clock.now_s() + RECHECK_S)

    @abstractmethod
    async def identify(self, name: str, /) -> UnitIdentity:
        """Also check the unit's settings against the configuration, and set its scale."""

    @abstractmethod
    async def measure(self, name: str, /) -> tuple[float, float]:
        """The time and the flow."""

    def recheck_due(self, name: str) -> bool:
        if due := self.clock.now_s() >= self._recheck_s[name]:
            self._recheck_s[name] = self.clock.now_s() + RECHECK_S
        return due

    def other_gas(self, name: str, reported: str, configured: str, key: str = "gas") -> InstrumentError:
        return InstrumentError(
            f"flow unit {name} is set to {reported}, but the configuration says {configured}: "
            f"select {configured} on the unit, or change units.{name}.{key}"
        )

    def check_reference(self, name: str, kelvin: float, pascals: float) -> str:
        """Compare a unit's standard conditions with the configuration's, and put them in words."""
        unit = self.options.units[name]
        temperature, pressure = f"{kelvin - ZERO_CELSIUS_K:.2f} degC", f"{pascals / 1000:.3f} kPa"
        for key, text, ratio in (
            ("reference_temperature", temperature, kelvin / unit.reference_temperature_K),
            ("reference_pressure", pressure, pascals / unit.reference_pressure_Pa),
        ):
            if not abs(ratio - 1) <= 5e-4:
                raise InstrumentError(
                    f"the sccm of flow unit {name} refers to {text}, unlike the configuration's: "
                    f'set units.{name}.{key} = "{text}", or change the unit\'s standard conditions'
                )
        return f"{temperature} and {pressure}"

    async def prepare(self) -> Identity:
        known = self._known
        for name in self.options.units:
            try:
                known[name] = await self.identify(name)
            except NoAnswer as error:
                self._forget(name, error)
        return Identity(
            ", ".join(unit.model for unit in known.values()),
            ", ".join(unit.serial for unit in known.values()),
            {name: known[name].summary if name in known else "no answer" for name in self.options.units},
        )

    async def poll(self) -> Block:
        readings = [await self._read_unit(name) for name in self.options.units]
        times_s, flows = zip(*readings, strict=True)
        return make_block(range(len(readings)), times_s, flows)

    async def _read_unit(self, name: str) -> tuple[float, float]:
        try:
            if name not in self._known and self.clock.now_s() >= self._retry_s[name]:
                self._known[name] = await self.identify(name)
            if name in self._known:
                return await self.measure(name)
        except NoAnswer as error:
            self._forget(name, error)
        return self.clock.now_s(), math.nan

    def _forget(self, name: str, error: NoAnswer) -> None:
        self._known.pop(name, None)
        now_s, pause_s = self.clock.now_s(), RETRY_TIMEOUTS * self.options.timeout_s
        # The first retry does not wait, or one lost reply would latch the stale alarm.
        next_s = self._retry_s.get(name, -math.inf) + pause_s
        self._retry_s[name] = next_s if now_s < next_s + pause_s else now_s
        all_silent = not self._known and len(self._retry_s) == len(self.options.units)
        if all_silent or not self.replies_name_their_sender:
            raise InstrumentError(f"{error}; check the unit IDs too") from error
