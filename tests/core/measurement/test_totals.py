import math

import pytest

from support.stands import Bench
from thrustd.core.measurement.totals import ImpulseCounter, Totals


@pytest.mark.parametrize(("between", "firing_s"), [("nothing", 3.0), ("a gap", 0.0), ("a weight", 0.0)])
def test_faint_thrust_counts_as_firing_only_if_it_lasts_unbroken(between, firing_s):
    measured = Bench().run(2, daq=0.175)
    faint = measured._replace(resting_N=measured.budget.thrust_N / 1.5)
    counter = ImpulseCounter(totals := Totals(), step_s=0.1, lead_s=1.0, trail_s=1.0)
    for step in range(30):
        if step == 15 and between == "a gap":
            counter.add(math.nan, faint, False)
        elif step == 15 and between == "a weight":
            counter.interrupt()
        counter.add(0.015, faint, True)
    assert (totals.firing_s, totals.impulse_Ns) == pytest.approx((firing_s, 0.45))
