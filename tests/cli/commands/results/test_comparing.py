"""compare, trend, pressure and their sections of the report, on one simulated wear test."""

import shutil
import tarfile
from pathlib import Path

import pytest
from pytest import approx

from support.cli import invoke
from support.scripted import HOUR_S
from support.wear import TORR_PA, WearTest
from thrustd.daemon.results.comparing.basis import based
from thrustd.daemon.results.points import best_points
from thrustd.daemon.store.record import Record

pytestmark = pytest.mark.xdist_group("comparing")

MARKUP = "ref <b>$x$</b>"
SWEEP_TORR = (2e-6, 5e-6, 1e-5, 2e-5, 4e-5)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Points 1 to 5 are a sweep of pressure, and 6 to 11 lose 2 % in 1,000 h. 12 is void, and 13 of another test."""
    day = WearTest(tmp_path_factory.mktemp("wear"))
    day.do("test_start", name="wear", thruster="H9")
    day.calibrate()
    for torr in SWEEP_TORR:
        day.fire(0.3 + 300 * torr, "sweep", amperes=10.0, torr=torr)
    for step, scatter in enumerate((1, -1, 0, 1, -1, 0)):
        if step:
            day.age(200)
            day.calibrate()
        day.fire(0.6 * (1 - 0.004 * step + 0.001 * scatter), MARKUP)
    day.fire(0.5, MARKUP)
    day.do("amend", point=12, void=True, reason="wrong setting")
    day.calibrate()
    day.do("test_end")
    day.do("test_start", name="next", thruster="H10")
    day.fire(0.59)
    return day.end()


def shared(figure):
    return {part["name"] for part in figure["parts"] if part["shared"]}


def width(interval):
    _, low, high = interval.values()
    return high - low


def test_compare_takes_out_what_two_points_share_and_nothing_else(folder, tmp_path):
    near = invoke("compare", folder, 1, 3, "--test", "wear", "--json").json
    thrust = near["thrust"]
    assert shared(thrust) == {"weights", "calibration", "slope_repeatability", "thrust_vector"}
    assert thrust["difference"]["low_N"] < 0.0024 < thrust["difference"]["high_N"]
    assert {"flow", "power"} <= shared(near["efficiency"]) and "flow" in shared(near["isp"])
    assert width(near["isp"]["difference"]) < 0.7 * width(near["isp"]["if_nothing_shared"])
    throttled = invoke("compare", folder, 5, 6, "--all-runs", "--json").json["efficiency"]
    powers = next(part for part in throttled["parts"] if part["name"] == "power")
    assert powers["difference"] > 0.8 * powers["second"]  # the current's sensor is at another reading

    far = invoke("compare", folder, 6, 11, "--all-runs", "--json").json
    assert shared(far["efficiency"]) == {"weights", "thrust_vector"}
    assert far["thrust"]["differs"] and far["thrust"]["relative"]["low"] < -0.021 < far["thrust"]["relative"]["high"]
    two_tests = invoke("compare", folder, 11, 13, "--test", "wear", "--other-test", "next", "--json").json
    assert shared(two_tests["thrust"]) == {"weights"} and "No closing calibration" in two_tests["warnings"][0]
    elsewhere = shutil.copytree(folder, tmp_path / "elsewhere")
    apart = invoke("compare", folder, 1, 3, "--all-runs", "--other", elsewhere, "--json").json["thrust"]
    assert not shared(apart) and apart["difference"] == approx(apart["if_nothing_shared"])
    assert "they differ" in invoke("compare", folder, 6, 11, "--all-runs").out


def test_trend_finds_the_loss_through_the_gains_creep(folder, tmp_path):
    found = invoke("trend", folder, "--test", "wear", "--json", "--plot", tmp_path / "trend.png").json
    assert [point["number"] for point in found["points"]] == list(range(6, 12))
    assert (found["verdict"], found["span_s"]) == ("falling", approx(1000 * HOUR_S, rel=1e-3))
    value, low, high = (each * 1000 * HOUR_S for each in found["relative"].values())
    assert low < -0.02 < high and value == approx(-0.021, abs=0.002) and (tmp_path / "trend.png").stat().st_size


def test_pressure_of_a_record_holds_the_truth(folder):
    found = invoke("pressure", folder, "--test", "wear", "--json").json
    assert found["points"] == [1, 2, 3, 4, 5] and found["fits"][-1]["slope_N_Pa"] == approx(300 / TORR_PA, rel=0.03)
    assert found["at_zero_pressure"]["low_N"] < 0.3 < found["at_zero_pressure"]["high_N"]


def test_pressure_matches_the_spt_100(real_data, tmp_path):
    table = real_data / "spt100-thrust-pressure.csv"
    found = invoke("pressure", table, "--uncertainty", "0.9 %", "--json").json
    at_zero_mN = {fit["levels"]: 1e3 * fit["value_N"] for fit in found["fits"]}
    assert [at_zero_mN[count] for count in (11, 7, 5)] == approx([80.746, 80.035, 79.785], abs=5e-4)
    assert all(fit["high_N"] - fit["value_N"] > 0.009 * fit["value_N"] for fit in found["fits"])
    told = invoke("pressure", table, "--plot", tmp_path / "pressure.svg")
    assert "is not the thrust in space" in told.out and "--uncertainty" in told.err


def test_the_report_groups_repeats_and_warns_of_their_scatter(folder, tmp_path):
    warnings = invoke("report", folder, "--all-runs", "--out", tmp_path / "r.html", "--json").json["warnings"]
    assert [text.partition(", and scatter")[0] for text in warnings if "scatter" in text] == [
        "Points 1, 2, 3, 4, 5 repeat one condition over a factor of 20.0 in pressure",
        "Points 6, 7, 8, 9, 10, 11 repeat one condition over 1,000 h of firing",
    ]
    page = (tmp_path / "r.html").read_text("utf-8")
    places = [page.index(f'<section id="{name}"') for name in ("throttle", "repeats", "trend", "pressure", "thrust")]
    assert places == sorted(places) and "The thrust is falling" in page and MARKUP not in page


def test_cut_points_stated_terms_and_an_open_zero(tmp_path):
    day = WearTest(tmp_path, {"terms": {"cables": {"value": "1 %"}}})
    day.do("zero")
    day.fire(0.6)
    start_s = day.now_s
    day.fire(0.61, take=0)
    day.set["discharge_current"] = 20.0
    day.point(0.6, close=False)
    day.point(0.6, close=False)
    cut = invoke("cut", day.end(), "--from", start_s + 20, "--to", start_s + 58, "--json").json["number"]
    unknown, declared = (
        invoke("compare", tmp_path, 1, cut, "--json", *flags).json["thrust"] for flags in ([], ["--shared", "cables"])
    )
    assert "calibration" in shared(unknown) and shared(declared) - shared(unknown) == {"cables"}
    assert declared["differs"] and not unknown["differs"]
    assert "zero" in shared(invoke("compare", tmp_path, 2, 3, "--json").json["thrust"]) - shared(unknown)
    # Its firing time lies between those of the points on either side.
    with Record(tmp_path) as record:
        before, own, after, _ = (each.firing_s for each in based(record, [p.data for p in best_points(record)]))
    assert before[0] == before[1] <= own[0] <= before[0] + 58 <= own[1] <= after[0]


def test_a_point_of_format_1_shares_nothing_and_keeps_its_interval(folder, tmp_path):
    with tarfile.open(Path(__file__).parents[3] / "released" / "format-1.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path)
    found = invoke("compare", tmp_path, 1, 6, "--all-runs", "--other", folder, "--json").json
    assert not shared(found["thrust"]) and "format 1" in found["warnings"][0]
    assert width(found["thrust"]["difference"]) > max(width(found["thrust"][key]) for key in ("first", "second"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["compare", 6, 12], "point 12 of all runs is void"),
        (["compare", 6, 6], "both are point 6"),
        (["compare", 6, 7, "--shared", "cables"], "--shared cables"),
        (["trend", "--like", 13], "point 13: a trend needs points at 4 firing times"),
        (["trend", "--label", "nothing"], "the labels are sweep"),
        (["pressure", "--like", 6], "needs 3 pressures"),
        (["pressure", "--pressure", "ion"], "there is no gauge 'ion'; there is chamber"),
    ],
)
def test_refusals_name_the_cause(folder, arguments, cause):
    outcome = invoke(arguments[0], folder, *arguments[1:], "--all-runs")
    assert outcome.code == 1 and cause in outcome.err
