"""What zeroing, taking a point and calibrating have in common."""

from abc import ABC, abstractmethod

from thrustd.core.errors import Refusal
from thrustd.core.measurement.averaging_interval import AveragingInterval
from thrustd.core.measurement.estimator import Measurement
from thrustd.daemon.pipeline.commands import Command
from thrustd.daemon.pipeline.events import ProcedureData, ProcedureEvent, ProcedureState, Progress
from thrustd.daemon.pipeline.procedures.context import Context
from thrustd.daemon.pipeline.records import SCHEMA, Json

# How long a procedure waits for a person.
CONFIRM_TIMEOUT_S = 1800.0


class Procedure(ABC):
    """Its constructor refuses if it cannot start. `observe` returns the result once, or refuses."""

    interval: AveragingInterval

    def __init__(self, context: Context, command: Command) -> None:
        self.context = context
        self.id, self.kind, self.operator = command.id, command.command, command.operator
        self.deadline_s = 0.0

    @abstractmethod
    def observe(self, measurement: Measurement, reasons: list[str]) -> Json | None: ...

    def start_averaging(self, duration_s: float, already_quiet: bool = False) -> None:
        setup, now_s = self.context.setup, self.context.now_s
        self.interval = AveragingInterval(
            setup.averaging, duration_s, now_s + (0 if already_quiet else setup.averaging.span_s)
        )
        patience_s = max(setup.weights.settle_timeout_s, 4 * setup.averaging.span_s)
        self.deadline_s = now_s + self.interval.duration_s + patience_s

    def averaged(self, measurement: Measurement, tolerance: float) -> bool:
        """Whether a whole stretch is now in hand. It slides on until the stand is steady."""
        interval, context = self.interval, self.context
        if not interval.offer(context.now_s, measurement):
            return False
        if (
            interval.steady(tolerance)
            and not interval.ramps(max(tolerance, context.estimator.settled_response()))
            and (not interval.still_settling(tolerance) or context.hindsight.averaged_live())
        ):
            return True
        if context.now_s > self.deadline_s:
            raise Refusal("the stand did not settle; if it is just noisy, raise measurement.settle_tolerance")
        self.announce("settling" if interval.full else "averaging")
        return False

    def failed(self, refusal: Refusal) -> Refusal:
        """Clear up, and say why it ended and what it leaves behind."""
        return refusal

    def progress(self) -> Progress:
        return {"fraction": len(self.interval.windows) / self.interval.count}

    def announce(self, state: ProcedureState, outcome: Json | Refusal | None = None) -> None:
        data: ProcedureData = {
            "schema": SCHEMA,
            "id": self.id,
            "kind": self.kind,
            "operator": self.operator,
            "state": state,
            **self.progress(),
        }
        if isinstance(outcome, Refusal):
            data["error"] = str(outcome)
        elif outcome is not None:
            data["result"] = outcome
        self.context.emit(ProcedureEvent(self.context.now_s, data))
