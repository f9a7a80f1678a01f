import re

import pytest
from numpy.testing import assert_allclose

from support.cli import invoke
from thrustd.core.uncertainty.regression import fit_polynomial
from thrustd.daemon.results.plots.figure import styled_figure
from thrustd.daemon.results.plots.fit import draw_fit

# Mackey et al., Uncertainty in Inverted Pendulum Thrust Measurements, Table 5.
ROWS = "0,19.2\n277.9,-171\n549.2,-356\n823.3,-543\n823.3,-544\n549.2,-357\n277.9,-171\n0,19.3\n"


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "calibration.csv"
    path.write_text("Load (mN),Shunt (mV)\n" + ROWS)
    return path


def test_mackeys_table_both_ways_round(table):
    result = invoke("fit", table, "--json").json
    assert (result["n"], result["left_out"], result["warnings"]) == (8, 0, [])
    assert (result["load"]["unit"], result["response"]["unit"]) == ("mN", "mV")
    assert result["coefficients"] == pytest.approx([19.096233, -0.68355243], rel=1e-7)
    inverse = [result["inverse"][key] for key in ("a", "b", "S_xy")]
    assert inverse == pytest.approx([27.93809, -1.4629405, 0.65994], rel=1e-5)


@pytest.mark.parametrize(
    ("flags", "load", "uncertainty"),
    [(["--invert", "-391"], 599.948, 1.748), (["--invert", "-0.391 V", "--zero", "19.2"], 600.100, 2.543)],
)
def test_a_response_becomes_a_load(table, flags, load, uncertainty):
    result = invoke("fit", table, *flags, "--json").json
    assert [result["prediction"][key] for key in ("load", "U")] == pytest.approx([load, uncertainty], abs=5e-4)
    assert result["warnings"] == []


def test_extrapolation_is_warned_of(table):
    assert "outside the calibrated loads" in invoke("fit", table, "--invert", "-900").err


def test_the_screen_names_the_columns_and_rounds_to_the_uncertainty(table):
    screen = " ".join(invoke("fit", table, "--invert", "-391", "--zero", "19.2").out.split())
    assert "column 2 'Shunt (mV)' as the response to column 1 'Load (mN)'" in screen
    assert "-0.68355 ± 0.00052 mV/mN" in screen
    assert "600.1 ± 2.5 mN" in screen


@pytest.mark.parametrize("flags", [[], ["--load", 2, "--response", 1], ["--response", "y"]])
@pytest.mark.parametrize(("name", "degree", "count"), [("Norris.dat", 1, 36), ("Pontius.dat", 2, 40)])
def test_nist_certified_values_to_ten_digits(real_data, name, degree, count, flags):
    text = (real_data / name).read_text()
    terms = [list(map(float, pair)) for pair in re.findall(r"^ +B\d +(\S+) +(\S+)", text, re.MULTILINE)]
    result = invoke("fit", real_data / name, "--degree", degree, *flags, "--json").json
    assert result["n"] == count
    assert_allclose(list(zip(result["coefficients"], result["standard_errors"], strict=True)), terms, rtol=1e-11)
    for key, label in ("residual_sd", "Standard Deviation"), ("r_squared", "R-Squared"):
        assert_allclose(result[key], float(re.search(rf"{label} +(0\S+)", text)[1]), rtol=1e-11)


def test_the_poor_pendulum_table_draws_a_warning(real_data):
    result = invoke("fit", real_data / "pendulum-calibration-poor.txt", "--json").json
    assert (result["n"], result["load"]["column"], result["response"]["column"]) == (52, 2, 3)
    assert [*result["coefficients"], result["r_squared"]] == pytest.approx([5.3396, 0.0276367, 0.9235], rel=5e-5)
    assert "poor linearity" in result["warnings"][0]


@pytest.mark.parametrize(
    ("header", "load", "response"),
    [
        ("a,b,c", 1, 2),
        ("Output (mV),Mass (g),c", 2, 1),
        ("Load cell (N),Applied (N),c", 2, 1),
        ("Mass (g),Thrust (N),Wall (degC)", 1, 2),
        ("cal,Thrust (N),c", 1, 2),
        ("Point,b,c", 2, 3),
        ("S/N,b,c", 2, 3),
        ("S/N,Mass (g),c", 2, 3),
        ("Date,Load (mN),Shunt (mV)", 2, 3),
        ("Step,Mass (g),c", 2, 3),
        ("a,Mass (g),c", 2, 3),
        (",b,c", 2, 3),
    ],
)
def test_the_default_columns(table, header, load, response):
    table.write_text(f"{header}\n1,2.5,7\n2,4.4,8\n3,6.6,6\n4,8.5,9\n")
    result = invoke("fit", table, "--json").json
    assert (result["load"]["column"], result["response"]["column"]) == (load, response)


@pytest.mark.parametrize(
    ("first", "width", "load", "words"),
    [
        (45_726, 3, 2, "passed over column 1"),
        (20_240_301, 3, 2, "a date"),
        (45_726, 2, 1, "a date"),
        (1, 3, 1, "index"),
    ],
)
def test_an_unnamed_date_or_index_is_never_fitted_silently(table, first, width, load, words):
    rows = [[first + row, mass, 3 * mass + row % 2] for row, mass in enumerate([0, 50, 100, 200, 300, 400])]
    table.write_text("".join(",".join(map(str, row[:width])) + "\n" for row in rows))
    result = invoke("fit", table, "--json").json
    assert result["load"]["column"] == load
    assert words in result["warnings"][0]


def test_a_table_in_rows_is_asked_about(table):
    table.write_text("Point,A,B,C,D\nMass (g),0,10,20,40\nCounts,5,35,65,125\nSD,1,2,1,3\n")
    assert "'Mass (g)', so the table may run in rows; give --channels-in" in invoke("fit", table).err
    assert invoke("fit", table, "--channels-in", "rows", "--json").json["coefficients"] == pytest.approx([5, 3])
    assert invoke("fit", table, "--channels-in", "columns", "--json").json["n"] == 3


@pytest.mark.parametrize(("heading", "unit"), [("{}", None), ("{} g", "g"), ("Load {} N", "N")])
def test_loads_as_headings_are_fitted_to_their_columns_means(table, heading, unit):
    loads = [0, 20, 50, 100]
    lines = [map(heading.format, loads), *([str(9000 - 7 * x + off) for x in loads] for off in (-2, 1, 0, 1))]
    table.write_text("".join(",".join(line) + "\n" for line in lines))
    result = invoke("fit", table, "--json").json
    assert (result["coefficients"], result["load"]["unit"]) == (pytest.approx([9000, -7]), unit)
    assert "the first line is taken as the loads" in result["warnings"][0]


def test_one_point_that_makes_the_whole_fit_is_named(table):
    table.write_text("0.0,500.0\n9001,8640\n8998,8643\n9003,8641\n8999,8638\n")
    assert "one point makes the whole fit, so R² says nothing: line 1" in invoke("fit", table, "--json").err


def test_rows_with_an_invalid_cell_are_counted(table):
    table.write_text("Load (mN),Shunt (mV)\n100,9.9E+37\n,-3\n" + ROWS)
    result = invoke("fit", table, "--json").json
    assert (result["n"], result["left_out"]) == (8, 2)
    assert result["warnings"] == ["left out 2 rows with an invalid load or response (line 2)"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--degree", 4], "5 distinct loads"),
        (["--load", "Weight"], "its columns are 1 'Load (mN)'"),
        (["--load", 1, "--response", 1], "both"),
        (["--zero", 1], "needs --invert"),
        (["--invert", "3 N"], "--invert: N cannot be converted to mV"),
        (["--invert", "9.9e37"], "overload"),
        (["--plot", "fit.bmp"], ".png"),
    ],
)
def test_refusals(table, flags, words):
    outcome = invoke("fit", table, *flags, "--json")
    assert (outcome.code, outcome.out) == (1, "")
    assert words in outcome.err


def test_the_plot_is_saved_with_its_labels(table, tmp_path):
    assert invoke("fit", table, "--plot", tmp_path / "fit.svg").code == 0
    assert "Residual (mV)" in (tmp_path / "fit.svg").read_text()


def test_the_plot_shows_points_above_and_residuals_below():
    with styled_figure() as figure:
        draw_fit(figure, fit_polynomial([0, 1, 2], [0, 4, 2]), "Load", "Response")
    above, below = (axes.lines[0].get_ydata() for axes in figure.axes)
    assert_allclose([above, below], [[0, 4, 2], [-1, 2, -1]])


@pytest.mark.parametrize("heading", ["Load step", "Weight #", "Cal ID", "Rep", "Force (N)"])
def test_a_numbering_or_a_second_load_is_never_fitted_silently(tmp_path, heading):
    rows = "".join(f"{10 * n},{n + 1},{20 * n + n % 2 / 10}\n" for n in range(6))
    (path := tmp_path / "table.csv").write_text(f"Mass (g),{heading},Out\n{rows}")
    found = invoke("fit", path, "--json").json
    if heading == "Force (N)":
        assert any("restate the load" in text for text in found["warnings"])
    else:
        assert found["coefficients"][1] == pytest.approx(2, rel=0.01)
