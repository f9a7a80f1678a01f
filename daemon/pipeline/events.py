"""Everything that is logged besides samples and readings. An event is on disk before anyone hears of it.

The keys of each event's data are those of the store and of MQTT, so they never change.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, Literal, NotRequired, TypedDict, TypeVar

from thrustd.daemon.pipeline.records import SCHEMA, AlarmData, Json

Data = TypeVar("Data", covariant=True)
ProcedureState = Literal["idle", "waiting", "settling", "averaging", "shut_down", "done", "failed"]


@dataclass(frozen=True)
class Event(Generic[Data]):
    """`saves` holds the parts of the persistent state that are to be stored with it."""

    t_s: float
    data: Data
    saves: Json = field(default_factory=dict)
    kind: ClassVar[str]

    def __init_subclass__(cls, kind: str) -> None:
        super().__init_subclass__()
        cls.kind = kind
        EVENT_TYPES[kind] = cls


AnyEvent = Event[Any]
EVENT_TYPES: dict[str, type[AnyEvent]] = {}


class ReplyData(TypedDict):
    schema: int
    id: str | int | None
    command: NotRequired[str]
    ok: bool
    result: NotRequired[Json]
    error: NotRequired[str]


class Progress(TypedDict, total=False):
    """`step` to `outputs` are a calibration's; the last two come at the end."""

    fraction: float
    attempt: int
    problem: str
    step: int
    steps: int
    pass_number: int
    repeats: int
    load_N: float
    load_kg: float | None
    automatic: bool
    outputs: Sequence[str]
    result: Json
    error: str


class ProcedureData(Progress):
    schema: int
    id: str | int
    kind: str
    operator: str | None
    state: ProcedureState


class InstrumentData(TypedDict):
    name: str
    driver: str
    address: str
    state: Literal["connected", "lost"]
    model: NotRequired[str]
    serial: NotRequired[str]
    details: NotRequired[dict[str, str]]
    warnings: NotRequired[list[str]]
    error: NotRequired[str]


class TextData(TypedDict):
    text: str
    operator: NotRequired[str | None]


class NamedTestData(TypedDict):
    """`totals` are the stand's at that moment. An end's `notes` are the closing ones."""

    state: Literal["started", "ended"]
    name: str
    thruster: str
    operators: list[str]
    notes: str
    operator: str | None
    time: str | None
    totals: Json


class AmendmentData(TypedDict):
    """None leaves that as it is."""

    number: int
    void: bool | None
    label: str | None
    reason: str
    operator: str | None
    time: str | None


class StartData(TypedDict):
    notes: Sequence[str]
    damage: str | None


class StopData(TypedDict):
    instruments: dict[str, Json]
    totals: Json


GapData = TypedDict(
    "GapData", {"run": str, "clean": bool, "last_utc_s": float, "from": str | None, "duration_s": float}
)


# fmt: off
class AlarmEvent(Event[AlarmData], kind="alarm"): ...
class CommandEvent(Event[Json], kind="command"): ...
class ReplyEvent(Event[ReplyData], kind="reply"): ...
class ProcedureEvent(Event[ProcedureData], kind="procedure"): ...
class ZeroEvent(Event[Json], kind="zero"): ...
class CalibrationEvent(Event[Json], kind="calibration"): ...
class CalibrationStepsEvent(Event[Json], kind="calibration_steps"): ...
class PointEvent(Event[Json], kind="point"): ...
class RevisionEvent(Event[Json], kind="revision"): ...
class BurnEvent(Event[Json], kind="burn"): ...
class PulseEvent(Event[Json], kind="pulse"): ...
class CurveEvent(Event[Json], kind="curve"): ...
class AmendmentEvent(Event[AmendmentData], kind="amendment"): ...
class NamedTestEvent(Event[NamedTestData], kind="test"): ...
class ZeroClosedEvent(Event[Json], kind="zero_closed"): ...
class GainClosedEvent(Event[Json], kind="gain_closed"): ...
class NoteEvent(Event[TextData], kind="note"): ...
class NoticeEvent(Event[TextData], kind="notice"): ...
class WeightsEvent(Event[dict[Literal["may_be_on"], bool]], kind="weights"): ...
class ReleaseWeightsEvent(Event[Json], kind="weights_off"): ...
class InstrumentEvent(Event[InstrumentData], kind="instrument"): ...
class CountsEvent(Event[dict[str, dict[str, int]]], kind="counts"): ...
class StartEvent(Event[StartData], kind="start"): ...
class StopEvent(Event[StopData], kind="stop"): ...
class GapEvent(Event[GapData], kind="gap"): ...
class LossEvent(Event[dict[str, float]], kind="loss"): ...
class ClockEvent(Event[dict[Literal["wall_clock_ahead_s"], float]], kind="clock"): ...
class StallEvent(Event[dict[Literal["duration_s"], float]], kind="stall"): ...
class RetentionEvent(Event[dict[Literal["deleted"], list[str]]], kind="retention"): ...
class CheckpointEvent(Event[dict[str, AlarmData]], kind="checkpoint"):
    """Carries state to be saved, and the latched alarms' peaks. It is no part of the run's history."""
# fmt: on


def loss_cause(loss: dict[str, float]) -> str:
    """The words before what was lost."""
    return "files that were removed during the run held" if "removed" in loss else "the disk could not take"


def refusal_reply(command_id: str | int | None, error: str) -> ReplyData:
    """For a command that never reached the pipeline."""
    return {"schema": SCHEMA, "id": command_id, "ok": False, "error": error}
