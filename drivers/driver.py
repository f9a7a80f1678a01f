"""What the daemon asks of every instrument driver."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from thrustd.core.samples import Block
from thrustd.drivers.clock import Clock
from thrustd.drivers.options import Table

# Called on the event loop with "tx" or "rx" and the bytes that crossed the wire.
Trace = Callable[[str, bytes], None]


class InstrumentError(Exception):
    """The link must be closed and opened again. The message tells an operator what to check."""


@dataclass(frozen=True)
class FlowReference:
    """What a flow channel's "sccm" means."""

    gas: str
    temperature_K: float
    pressure_Pa: float


@dataclass(frozen=True)
class Channel:
    """One quantity that an instrument delivers, in V, m, rad, K, sccm or a unit that the user stated."""

    name: str
    unit: str
    flow_reference: FlowReference | None = None
    correction: str = ""  # how the instrument has already corrected a pressure, such as "for Xe"


@dataclass(frozen=True)
class Identity:
    """`warnings` stand for as long as the connection does. Each says what is amiss, and what to change."""

    model: str
    serial: str = ""
    details: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


class Remark(NamedTuple):
    text: str
    warns: bool = False


class DriverOptions(Table):
    """An instrument's table in the configuration. Validating it touches no hardware."""

    @abstractmethod
    def channel_list(self) -> list[Channel]:
        """The channels, in the order that `Block.channel` counts them."""

    @abstractmethod
    def address(self) -> str:
        """The port, resource or host that the driver opens."""

    def check_output(self, output: str) -> None:
        """Raise ValueError unless `set_output` can switch `output`."""
        raise ValueError("this instrument has no outputs")

    def remarks(self) -> list[Remark]:
        """What `check` says of these settings when it cannot ask the instrument."""
        return []

    def open_to_hum(self) -> list[str]:
        """The channels of analog inputs whose samples do not each average whole mains cycles."""
        return []


OptionsT = TypeVar("OptionsT", bound=DriverOptions)


class Driver(ABC, Generic[OptionsT]):
    """One connection to one instrument. The daemon makes a new driver for each attempt.

    No method blocks the event loop, and each may be cancelled. The first line of a subclass's
    docstring describes it to users.
    """

    options_type: ClassVar[type[DriverOptions]]

    def __init__(self, options: OptionsT, clock: Clock, trace: Trace | None = None) -> None:
        self.options = options
        self.clock = clock
        self.trace = trace

    @abstractmethod
    async def open(self) -> Identity:
        """Connect, identify and configure the measurement. Never resets, never moves anything."""

    @abstractmethod
    async def read(self) -> Block:
        """Wait for the next samples, stamped on `clock`. Raise InstrumentError instead of waiting for ever."""

    @abstractmethod
    async def close(self) -> None:
        """Release the link within a second. Safe at any stage, and never raises."""

    def warnings(self) -> list[str]:
        """What is amiss now, and only showed while reading. Asked after every block, so it must be quick."""
        return []

    async def set_output(self, output: str, on: bool) -> None:
        """Switch a relay or digital line and read it back. May be called while `read` is waiting."""
        raise InstrumentError("this instrument has no outputs")


def warnings_of(driver: Driver[Any]) -> list[str]:
    """A plug-in that is older than `Driver.warnings` may keep something else under that name."""
    return [str(warning) for warning in driver.warnings()] if callable(driver.warnings) else []
