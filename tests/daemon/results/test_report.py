import base64
import contextlib
import math
import re
import shutil
import sqlite3
import threading
from dataclasses import asdict, replace
from itertools import groupby

import numpy as np
import pytest

from support.campaigns import campaign, lengthen, stop, wait
from support.cli import invoke
from support.reports import Report, plain
from support.runs import ORIGIN_UTC_S, Simulation
from thrustd.cli.simulation.demo import demo_config
from thrustd.cli.terminal.readout import live_text
from thrustd.core.quantities.display import with_interval, with_uncertainty
from thrustd.daemon import Refusal, write_report
from thrustd.daemon.config.loading import load_example, parse_config
from thrustd.daemon.pipeline.events import EVENT_TYPES
from thrustd.daemon.pipeline.persistent_state import PersistentState
from thrustd.daemon.results.plots.budget import draw_pareto
from thrustd.daemon.results.plots.figure import styled_figure
from thrustd.daemon.results.report import figures, history, periods, run_context
from thrustd.daemon.results.report.figures import draw_thrust
from thrustd.daemon.results.report.summary import Summary
from thrustd.daemon.store.record import Record
from thrustd.daemon.store.run import Run
from thrustd.daemon.store.state import StateFile

pytestmark = pytest.mark.xdist_group("report")

MARKUP = '</td></table><script>document.title = "ran"</script><img src=x onerror=alert(1)> $x^$ &amp; 推力'
NO_CALIBRATION = {"calibration": {"loads": None, "responses": None}}


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(run_context, "GROWTH_PATIENCE_S", 0.0)


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes most of a report's time."""
    monkeypatch.setattr(figures, "embedded", lambda *arguments: "data:,")


@pytest.fixture(scope="module")
def story(tmp_path_factory):
    folder = tmp_path_factory.mktemp("story")
    return campaign(folder, note=MARKUP + "\x1b[2J\u202e", label=MARKUP), Report(folder)


def test_it_is_one_file_with_no_script_and_users_text_stays_text(story):
    _, report = story
    assert not {"script", "link", "iframe", "object"} & {name for name, _ in report.tags}
    for _, attributes in report.tags:
        assert not any(key.startswith("on") for key in attributes)
        assert attributes.get("src", "data:").startswith("data:") and attributes.get("href", "#").startswith("#")
        if "src" in attributes:
            assert b"<script" not in base64.b64decode(attributes["src"].split(",")[1])
    assert MARKUP in report["points"] and MARKUP + "�[2J�" in report["log"]
    assert [title.split(" in force")[0] for title in report.pictures] == [
        *(
            "Performance against power",
            "Thrust against time",
            "The budget as a Pareto chart",
            "Uncertainty against thrust",
        ),
        *["The calibration"] * 2,
    ]


def test_chromium_shows_and_prints_it_with_nothing_cut_off(story):
    from support.pages import chromium  # not on Windows, where the other tests here run too

    with chromium() as browser:
        page, requests = browser.new_page(viewport={"width": 672, "height": 900}), []  # A4 within its margins
        page.on("request", lambda request: requests.append(request.url))
        page.goto(story[1].path.as_uri())
        page.emulate_media(media="print")
        assert page.title().startswith("Test report: demo")
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 6
        assert page.evaluate("document.documentElement.scrollWidth") <= 672
        assert 4 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 8
        assert [url for url in requests if not url.startswith("data:")] == [story[1].path.as_uri()]


def test_points_and_budget_are_those_that_were_stored(story):
    simulation, report = story
    points = simulation.points
    for point in points:
        assert f"when taken: {live_text(point)}" in report["points"]
        assert with_interval(point["thrust_N"], point["low_N"], point["high_N"]) in report["points"]
        assert f"{point['isp_s']:.0f} ± {math.ceil(point['U_isp_s'])} |" in report["throttle"]
    assert report["points"].count("INVALID") == 2 and "INVALID inclination drift" in report["points"]
    # The third is higher, but invalid.
    assert "operating point 2, the highest valid one" in report.head
    sizes_mN = [float(size) for size in re.findall(r"([\d.]+) \| [\d.]+ % \|", report["budget"])]
    expected_N = [*sorted(filter(None, points[1]["terms_N"].values()), reverse=True), points[1]["U_N"]]
    assert sizes_mN == pytest.approx([1e3 * size_N for size_N in expected_N], abs=1e-3)


def test_the_configured_calibration_has_mackeys_published_figures(story):
    text = story[1]["calibration"]
    assert "configured table undated | -1.4629 mN/mV standard error 0.0011 | 8 points straight line | 660 µN" in text
    assert "measured in place 2026-09-21" in text and "hysteresis" in text


def test_alarms_and_invalid_periods_match_the_readings(story):
    simulation, report = story
    times = {event.data["change"]: f"{event.t_s:.1f} s" for event in simulation.events if event.kind == "alarm"}
    row = " | ".join(times[change] for change in ("tripped", "passed", "acknowledged", "reset"))
    assert f"limit 2 arcsec | {row}" in report["alarms"] and "The stand leaned away" in report["alarms"]
    spells = [list(group) for invalid, group in groupby(simulation.readings, lambda r: bool(r.reasons)) if invalid]
    assert len(spells) > 3
    for spell in spells:
        reasons = ", ".join(sorted({reason for reading in spell for reason in reading.reasons})).replace("_", " ")
        assert (
            f"{spell[0].t_s:.1f} s | {spell[-1].t_s:.1f} s | {len(spell) / 10:.1f} s | {reasons} |" in report["alarms"]
        )


def test_flow_controllers_have_their_type_and_calibration_status(story):
    report = story[1]
    assert "pressure-based | Xe | 25 °C 101.325 kPa | 2026-03-02 | the calibration was less than 12" in report["flow"]
    assert "2024-01-15 | the calibration was more than 12 months old" in report["flow"]
    assert "Flow, cathode: the calibration was more than 12 months old." in report.warnings


def test_methods_tell_what_was_done(story):
    text = story[1]["methods"]
    for said in (
        "inverted-pendulum stand in null-coil mode",
        "calibrated in place during the run",
        "position (limit 2.4 µm) and inclination (limit 2 arcsec)",
        "was not corrected for drift",
        "Three operating points were taken, each the mean over 5.0 s; one point was marked invalid",
        "one alarm tripped",
        "Uncertainty in Inverted Pendulum Thrust Measurements",
    ):
        assert said in text
    assert "assumed" not in text and "Lee" not in text


def test_a_plain_run_claims_no_more_than_it_did(tmp_path, no_pictures):
    stop(Simulation(demo_config({"measurement": {"correct_drift": True}}), folder=tmp_path).run(16))
    report = Report(tmp_path)
    assert "Drift corrected for position and inclination" in report.head
    assert float(re.search(r"([\d.]+) mN \(", report.head)[1]) == pytest.approx(600, abs=1.5)
    text = report["methods"]
    assert "was subtracted from the thrust" in text and "table of loads and responses (undated)" in text
    assert not re.search("in place|operating point|added directly|not corrected", text)
    assert "No operating point was taken" in report["points"] and "No alarm tripped" in report["alarms"]


@pytest.mark.parametrize(
    ("example", "thrust_N", "unit", "said", "unsaid"),
    [
        ("displacement", 0.06, "mN", ["hanging-pendulum", "swing periods", "thermal flow controller"], "null-coil"),
        ("torsional", 150e-6, "µN", ["unbalanced weight", "position drift and inclination drift rested"], "impulse"),
        ("load_cell", 2.6e6, "MN", ["sum of 4 cells", "stated gain;", "Following Lee", "95.45 %"], "Mackey"),
    ],
)
def test_every_example_stand(tmp_path, example, thrust_N, unit, said, unsaid):
    simulation = Simulation(load_example(example), "idle", folder=tmp_path, rates_Hz={"daq": 100.0}).run(10)
    assert simulation.command("zero", duration_s=2)["ok"]
    point = wait(simulation, 20, thrust_N=thrust_N).command("point", duration_s=2)["result"]
    stop(simulation)
    report = Report(tmp_path)
    assert with_interval(point["thrust_N"], point["low_N"], point["high_N"]) in report.head and unit in report.head
    assert all(text in report["methods"] for text in said) and unsaid not in report["methods"]
    assert ("measures no flow" in report["flow"]) == (example != "displacement")
    if example == "load_cell":  # Lee's Table 5
        assert "7.08 | With a coverage factor of 2.423 at 95.45 %" in report["budget"]
    else:
        assert "position drift (assumed)" in report["budget"] and "Assumed, not measured" in report["cautions"]


def test_a_curved_pooled_calibration_and_corrected_flow_lines(tmp_path, no_pictures):
    flows = ["50 sccm", "100 sccm", "200 sccm"]
    channels = {
        "anode": {"technology": None, "flow_calibration": {"indicated": flows, "actual": flows, "sigma": "1 sccm"}},
        "cathode": {"gas": "Kr", "gas_correction_factor": 1.1, "gas_correction_uncertainty": "5 %"},
    }
    simulation = Simulation(demo_config({"calibration": {"degree": 2}, "channels": channels}), folder=tmp_path).run(12)
    assert simulation.command("point", duration_s=1)["ok"]
    table = {key: simulation.config.tables["calibration"][key][:4] for key in ("loads", "responses")}
    assert simulation.command("import_calibration", pool=True, **table)["ok"]
    stop(simulation)
    report = Report(tmp_path)
    assert "imported table, pooled" in report["calibration"] and "hysteresis" not in report["calibration"]
    # The point was taken before the import.
    assert "A quadratic was fitted by least squares to the response at 8 points" in report["methods"]
    assert "of unstated type" in report["methods"] and "a calibration line through 3 points" in report["methods"]
    assert "(Kr;" in report["methods"] and "of reading + that of its gas correction" in report["methods"]


def test_no_calibration(tmp_path):
    stop(Simulation(demo_config(NO_CALIBRATION), folder=tmp_path).run(12))
    report = Report(tmp_path)
    assert "No valid thrust" in report.head and not report.pictures
    assert "The stand had no calibration." in report.warnings
    assert not re.search("Thrust was measured|Mackey|specific impulse", report["methods"])


def test_no_zero_gives_no_result_and_a_budget_that_is_marked_as_a_design(tmp_path, no_pictures):
    config = demo_config({"measurement": {"zero_on_start": False, "correct_drift": True}})
    stop(Simulation(config, folder=tmp_path).run(12))
    report = Report(tmp_path)
    assert "No valid thrust" in report.head and "not measured, not corrected" in report.head
    assert "No valid reading" in report["budget"] and "design-stage estimate" in report["budget"]
    assert "No zero was taken. No reading was valid." in report["methods"]
    assert not re.search("monitored|subtracted|95 % interval", report["methods"])


@pytest.mark.parametrize("duration_s", [0, 1.1, 12])
def test_a_run_that_barely_began_or_heard_no_instrument(tmp_path, request, duration_s):
    if duration_s != 1.1:  # one reading is the hardest to draw
        request.getfixturevalue("no_pictures")
    simulation = Simulation(folder=tmp_path)
    if duration_s > 2:
        simulation.silent = set(simulation.config.instruments)
    stop(simulation.run(duration_s))
    report = Report(tmp_path)
    assert "No valid thrust" in report.head and "Thrust was measured" not in report["methods"]
    assert ("LATCHED" in report["alarms"]) == (duration_s > 2) == ("Latched at the end" in report["cautions"])


def test_a_killed_run_takes_its_totals_and_counts_from_elsewhere(tmp_path, no_pictures):
    simulation = Simulation(folder=tmp_path).run(14)
    StateFile.create(tmp_path / "state.sqlite", simulation.persistent).close()
    copy = shutil.copytree(tmp_path, tmp_path.with_name(tmp_path.name + "-killed"))
    simulation.close()
    report, totals = Report(copy), simulation.persistent.totals
    assert "no recorded end" in report.head and "the daemon was killed" in report.warnings[0]
    assert with_uncertainty(totals.impulse_Ns, totals.U_impulse_Ns, "N·s") in report["totals"]
    assert "simulated optoncdt | 0 | 2,800 | 0 | 0 |" in report["instruments"]
    shutil.rmtree(next(copy.glob("runs/*/raw")))
    assert "are not counted" in Report(copy)["cautions"]


def test_a_run_that_is_going(tmp_path, monkeypatch, no_pictures):
    monkeypatch.setattr(run_context, "GROWTH_PATIENCE_S", 60.0)
    simulation, done = Simulation(folder=tmp_path).run(12), threading.Event()

    def keep_going():
        while not done.wait(0.01):
            simulation.run(simulation.now_s + 0.3)

    writer = threading.Thread(target=keep_going)
    writer.start()
    try:
        report = Report(tmp_path)
    finally:
        done.set()
        writer.join()
        simulation.close()
    assert "still going" in report.head and "killed" not in report.text and "not stored" not in report.text


def test_losses_gaps_clock_steps_and_earlier_runs_are_stated(tmp_path, no_pictures):
    first = Simulation(scenario="tilt", folder=tmp_path, origin_utc_s=1_789_999_940.0).run(20)
    first.close()
    first.run_path.rename(first.run_path.with_name("00000-earlier"))
    (tmp_path / "runs/00000-broken").mkdir()
    (tmp_path / "runs/00000-broken/run.sqlite").write_text("not a database")
    before = replace(first.persistent.totals)
    simulation = Simulation(persistent=PersistentState.restore(first.persistent.saved()), folder=tmp_path)

    def emit(kind, data):
        simulation.events.append(EVENT_TYPES[kind](simulation.now_s, data))

    emit("gap", {"run": "00000-earlier", "clean": False, "duration_s": 4000.0})
    simulation.run(14).command("ack", alarm="inclination_drift", occurrence=1)
    emit("loss", {"samples": 4400, "readings": 20, "events": 0, "from_s": 5.0, "to_s": 7.0})
    emit("clock", {"wall_clock_ahead_s": -3600.0})
    emit("stall", {"duration_s": 4.0})
    emit("instrument", {"name": "laser", "state": "lost", "error": "no answer"})
    emit("instrument", {"name": "laser", "state": "connected", "model": "other", "serial": "9", "details": {}})
    identity = {"model": "MC-50", "serial": "77", "details": {"A": "no answer", "B": "Xe in SCCM"}}
    identity["warnings"] = ["its <b> valve is worn"]
    emit("instrument", {"name": "flow", "state": "connected", **identity})
    stop(simulation, lost_samples=3)
    with contextlib.closing(sqlite3.connect(simulation.run_path / "run.sqlite")) as connection, connection:
        connection.execute("DELETE FROM readings WHERE t_s > 5.05 AND t_s < 7.05")
    report = Report(tmp_path)
    for said in ("-3600.0 s", "nothing was recorded for 1 h 06 min 40 s", "3 from laser", "connection to laser failed"):
        assert said in report["cautions"]
    assert "stood still once, for 4.0 s" in report["cautions"] and "stood still for 4.0 s" in report["log"]
    assert "flow had a warning: its <b> valve is worn." in report["cautions"]
    assert "No zero was taken in this run" in report["cautions"] and "taken before the run" in report["methods"]
    assert "4,400 samples, 20 readings between 5.0 s and 7.0 s" in report["log"]
    assert "4,400 samples" in report["cautions"] and "of flow and laser changed" in report["cautions"]
    assert "Assumed" not in report["cautions"]  # though the first reading came before its inclinometer's
    assert "before the run" in report["alarms"] and "LATCHED" in report["alarms"]
    assert re.search(r"cathode flow \| pressure-based MC-50, serial 77", report["flow"])
    assert report["flow"].count("MC-50") == 1
    whole = asdict(simulation.persistent.totals)
    own = with_uncertainty(whole["impulse_Ns"] - before.impulse_Ns, whole["U_impulse_Ns"] - before.U_impulse_Ns, "N·s")
    assert f"{own} | {with_uncertainty(whole['impulse_Ns'], whole['U_impulse_Ns'], 'N·s')}" in report["totals"]
    assert (
        "00000-earlier | 2026-09-21 14:12:20 UTC | 20.0 s" in report["totals"] and "cannot be read" in report["totals"]
    )
    with Record(tmp_path) as record, styled_figure() as figure:
        draw_thrust(figure, Summary(record))
        assert len(figure.axes[0].collections[0].get_paths()) == 2  # no line is drawn across the loss


def test_a_long_run_keeps_its_extremes_and_is_read_in_part(tmp_path, monkeypatch, no_pictures):
    config = demo_config({"measurement": {"rate": "0.5 Hz", "window": "2 s"}})
    run_path = stop(wait(Simulation(config, "idle", folder=tmp_path).run(20), 14, thrust_N=0.6)).run_path
    lengthen(run_path, 120_000, 0.5, "n % 2003 < 3 OR n BETWEEN 50000 AND 60000", spike="iif(n = 77777, 0.1, 0)")
    read, readings = [], Run.readings
    monkeypatch.setattr(periods, "LEAF_READINGS", 20)
    monkeypatch.setattr(Run, "readings", lambda run, numbers: read.append(len(numbers)) or readings(run, numbers))
    report = Report(tmp_path)
    assert sum(read) < 6000
    assert "the 40 longest of" in report["alarms"] and "| 5 h 33 min 22 s | unsettled * |" in report["alarms"]
    assert float(re.search(r"([\d.]+) mN \(", report.head)[1]) == pytest.approx(600, abs=3)  # not the spike
    with Record(tmp_path) as record, record.last as run, styled_figure() as figure:
        summary = Summary(record)
        invalid_s = [t_s for (t_s,) in run._query("SELECT t_s FROM readings WHERE NOT valid")]
        found_s = [np.arange(period.first_s, period.last_s + 1, 2.0) for period in summary.periods]
        assert np.concatenate(found_s) == pytest.approx(invalid_s)
        draw_thrust(figure, summary)
        assert figure.axes[0].collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(700, abs=3)
        assert figure.axes[-1].get_xlabel().endswith("(h)")
    monkeypatch.setattr(periods, "MAX_PERIODS", 45)
    assert "where the search stopped" in Report(tmp_path)["alarms"]


def test_cut_tables_say_so_and_the_summary_still_counts_all(story, tmp_path, monkeypatch, no_pictures):
    monkeypatch.setattr(history, "MAX_ROWS", 1)
    report = Report(story[0].run_path, tmp_path / "cut.html")
    assert "Cut: these are the last 1 of 3" in report["points"] and "300 V" not in report["points"]
    assert "the last 1 of 3" in report["calibration"] and "Only the events that the tables list" in report["thrust"]
    assert "3, of which 2 valid" in report.head and "operating point 2" in report.head


@pytest.mark.parametrize(
    ("age_days", "status"),
    [(-3, "after the start of the run"), (365.25 - 3 / 86_400, "became 12 months old during the run")],
)
def test_doubtful_flow_calibration_dates(tmp_path, no_pictures, age_days, status):
    dated = np.datetime64(round(ORIGIN_UTC_S - age_days * 86_400), "s").item()
    stop(Simulation(demo_config({"channels": {"anode": {"calibrated": dated}}}), folder=tmp_path).run(6))
    report = Report(tmp_path)
    assert status in report["flow"] and status in report["cautions"]


def test_no_secret_address_or_path_is_in_it(tmp_path, monkeypatch, no_pictures):
    monkeypatch.setenv("HUSH_VARIABLE", "hush-value")
    login = (
        '\n[mqtt]  # hush-comment\nbroker = "hush.example"\nusername = "hush-user"\npassword_env = "HUSH_VARIABLE"\n'
    )
    config = parse_config((load_example("vf6").text + login).encode(), "stand.toml", tmp_path)
    stop(Simulation(config, folder=tmp_path).run(3))
    assert not re.search(rf"hush|\.example|/dev/|{re.escape(str(tmp_path))}", Report(tmp_path).source, re.IGNORECASE)


def test_refusals_leave_no_file(story, tmp_path):
    for folder, out, said in (
        (story[0].run_path, tmp_path / "report.pdf", "must end in .html"),
        (story[0].run_path, tmp_path / "absent/report.html", "cannot be written"),
        (tmp_path, tmp_path / "report.html", "holds no run"),
    ):
        outcome = invoke("report", folder, "--out", out)
        assert outcome.code == 1 and said in outcome.err
    assert not list(tmp_path.iterdir())


def test_python_writes_the_same_report_as_the_command(story, tmp_path, no_pictures):
    simulation, report = story
    assert write_report(str(simulation.run_path), str(tmp_path / "own.html")) == report.warnings != []
    assert plain((tmp_path / "own.html").read_text("utf-8")).split("Written")[0] == report.text.split("Written")[0]
    with pytest.raises(Refusal, match="must end in"):
        write_report(simulation.run_path, tmp_path / "own.pdf")


def test_the_pareto_chart_orders_the_terms_and_marks_assumptions():
    terms_N = {"noise": 3e-6, "daq": 0.0, "position_drift": 4e-6}
    with styled_figure() as figure:
        draw_pareto(figure, {"thrust_N": 1e-4, "U_N": 5e-6, "terms_N": terms_N, "assumed": ["position_drift"]})
        axes = figure.axes[0]
        assert [label.get_text() for label in axes.get_yticklabels()] == ["position drift (assumed)", "noise"]
        assert [bar.get_width() for bar in axes.patches] == pytest.approx([4, 3]) and "µN" in axes.get_xlabel()
        assert [label.get_text() for label in axes.child_axes[0].get_yticklabels()] == ["64%", "100%"]


def test_a_test_s_report_has_every_warning_that_stood_during_it(tmp_path, no_pictures):
    simulation = Simulation(folder=tmp_path)

    def warn(name, *warnings):
        data = {"name": name, "state": "connected", "model": "M", "serial": "1", "details": {}, "warnings": warnings}
        simulation.events.append(EVENT_TYPES["instrument"](simulation.now_s, data))
        simulation.run(simulation.now_s + 1)

    warn("daq", "slot 1 is worn", "slot 2 is worn")
    warn("flow", "it was slow beforehand")
    warn("flow")
    warn("laser")
    simulation.command("test_start", name="wear")
    simulation.run(simulation.now_s + 1)
    warn("laser", "it is 3 s late")
    warn("laser", "it is 11 s late")
    warn("laser", "its line is full")
    stop(simulation)
    report = Report(tmp_path, tmp_path / "wear.html", ("--test", "wear"))
    said = re.findall(r"had a warning: (.*?)\.", report["cautions"])
    assert said == ["slot 1 is worn", "slot 2 is worn", "it is 11 s late", "its line is full"]
    assert "was connected" not in report["log"]
