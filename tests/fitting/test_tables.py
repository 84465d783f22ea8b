"""Tables as people save them read the same as clean ones, and faulty ones name their fault."""

import contextlib
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qrbp_gym.errors import InputError
from qrbp_gym.fitting import cells
from qrbp_gym.fitting.airfoil_tables import read_polar
from qrbp_gym.fitting.propeller.tables import read_readings
from qrbp_gym.fitting.table import MAX_ROWS

STATIC = [(1500.0, 0.101, 0.036), (2500.5, 0.104, 0.037), (3500.0, 0.108, 0.038)]
ADVANCING = [(0.1, 0.1, 0.04, 0.25), (0.3, 0.08, 0.04, 0.6), (0.5, 0.05, 0.03, 0.83), (0.8, -0.002, 0.007, -0.23)]
POLAR = [(angle, round(0.2 + 0.1 * angle, 3), round(0.01 + angle**2 / 1e4, 4), -0.05) for angle in range(-4, 12, 2)]
XFOIL_TITLE = """
       XFOIL         Version 6.99

 Calculated polar for: MADE UP

 1 1 Reynolds number fixed          Mach number fixed

 xtrf =   1.000 (top)        1.000 (bottom)
 Mach =   0.000     Re =     0.250 e 6     Ncrit =   9.000  9.000

   alpha    CL        CD       CDp       CM     Top_Xtr  Bot_Xtr
  ------ -------- --------- --------- -------- -------- --------
"""


def lines(rows, gap="  "):
    return "".join(gap.join(f"{value:.4f}" for value in row) + "\n" for row in rows)


def sandia_block(reynolds, scale):
    title = f"\nReynolds Number: {reynolds}\nBV Dyn. Stall Model - Positive Stall AOA (deg): 1.0\n"
    return title + "AOA (deg) CL CD Cm25\n" + lines([(a, scale * cl, cd, cm) for a, cl, cd, cm in POLAR], "\t")


TEXTS = {
    "static": "RPM  CT  CP\n" + lines(STATIC),
    "advancing": "J  CT  CP  eta\n" + lines(ADVANCING + ADVANCING[-1:] * 3),
    "plain": "alpha CL CD CM\n" + lines(POLAR),
    "xfoil": XFOIL_TITLE + lines([(a, cl, cd, cd / 2, cm, 0.5, 1) for a, cl, cd, cm in POLAR]),
    "sandia": "Title: MADE UP\n" + sandia_block("1e4", 0.5) + sandia_block("2.5e5", 1) + sandia_block("1e6", 2),
}


def delimited(text, mark):
    return "\n".join(mark.join(line.split()) for line in text.split("\n"))


SAVED = {
    "clean": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "no last line end": lambda text: text.rstrip().encode(),
    "whole numbers": lambda text: re.sub(r"\.0+\b", "", text).encode(),
    "blank lines": lambda text: text.replace("\n", "\n \n").encode(),
    "title": lambda text: f"Run 3 of J, CT and CP, or alpha CL and CD\n2024 tests\n{text}".encode(),
    "comments and footer": lambda text: f"{text}# checked\nEnd of run\n".encode(),
    "lower case": lambda text: text.lower().encode(),
    "upper case": lambda text: text.upper().encode(),
    "tabs": lambda text: delimited(text, "\t").encode(),
    "commas": lambda text: delimited(text, ",").encode(),
    "padded by a spreadsheet": lambda text: delimited(text, ",").replace("\n", ",,\n").encode(),
    "semicolons and decimal commas": lambda text: delimited(text, ";").replace(".", ",").encode(),
    "semicolons for tabs only": lambda text: text.replace("\t", ";").replace(".", ",").encode(),
    "quoted decimal commas": lambda text: re.sub(r"(-?\d+)\.(\d+)(?![\de])", r'"\1,\2"', delimited(text, ",")).encode(),
    "typeset minus": lambda text: re.sub(r"-(?=\d)", "−", text).encode(),
}


def saved(folder, content, name="table_3000.txt"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def polar_rows(path, reynolds=3e5):
    polar = read_polar(path, reynolds)
    return np.column_stack([np.degrees(polar.angle), polar.lift, polar.drag, polar.moment])


@pytest.mark.parametrize("way", SAVED)
def test_propeller_tables_read_the_same_however_saved(tmp_path, way):
    files = [saved(tmp_path, SAVED[way](TEXTS[kind]), f"{kind}_3000.txt") for kind in ("advancing", "static")]
    readings = read_readings(files, 0.5)[0]
    found = np.column_stack([readings.advance_ratio, readings.rpm, readings.coefficients])
    assert found.tolist() == [[0, *row] for row in STATIC] + [[j, 3000, ct, cp] for j, ct, cp, _ in ADVANCING]


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("kind", ["plain", "xfoil", "sandia"])
def test_polars_read_the_same_however_saved(tmp_path, kind, way):
    path = saved(tmp_path, SAVED[way](TEXTS[kind]))
    np.testing.assert_allclose(polar_rows(path), POLAR)
    assert read_polar(path, 3e5).reynolds == (None if kind == "plain" else 2.5e5)


@pytest.mark.parametrize(
    "text",
    [
        "C_D;note;α (°);Cm;Cl [-]\n" + "".join(f"{cd};a, b;{a};{cm};{cl}\n" for a, cl, cd, cm in POLAR[::-1]),
        "alpha_rad,CL,CD,CM\n" + "".join(f"{np.radians(a)},{cl},{cd},{cm}\n" for a, cl, cd, cm in POLAR),
        "AoA,CL,CD,CM\n[rad],[-],[-],[-]\n" + "".join(f"{np.radians(a)},{cl},{cd},{cm}\n" for a, cl, cd, cm in POLAR),
        "# alpha CL CD CM\n" + lines([(a % 360, *rest) for a, *rest in POLAR]),
        "alpha CL CD Cm Top Xtr Bot Xtr XCp\n" + lines([(*row, 0.5, 1, 0, 0) for row in POLAR]),
        "Re,alpha,CL,CD,CM\n" + lines([(3e5, *row) for row in POLAR] + [(1e4, a, 0, 1, 0) for a, *_ in POLAR], ","),
        TEXTS["xfoil"].replace("0.250 e", "9.000 e").replace("0.2000", "0.3000") + TEXTS["xfoil"],
    ],
)
def test_other_headings_units_and_orders(tmp_path, text):
    np.testing.assert_allclose(polar_rows(saved(tmp_path, text)), POLAR, atol=1e-12)


def test_the_nearest_reynolds_number_is_chosen(tmp_path):
    path = saved(tmp_path, TEXTS["sandia"])
    assert [polar_rows(path, wanted)[-1, 1] for wanted in (100, 6e4, 6e5)] == [0.6, 1.2, 2.4]


@pytest.mark.parametrize(
    ("name", "rpm"),
    [
        ("apce_21x13_2211od_2019.txt", 2019),
        ("apce_10x7_pg0812_4007 (2) - Copy.csv", 4007),
        ("run 3500rpm.txt", 3500),
        ("apce_21x13_2211od.txt", np.nan),
        ("run_2.txt", np.nan),
        ("sample_100.txt", np.nan),
        ("20240131.txt", np.nan),
    ],
)
def test_the_rpm_comes_from_the_name_only_where_it_could_be_one(tmp_path, name, rpm):
    np.testing.assert_equal(read_readings([saved(tmp_path, TEXTS["advancing"], name)], 0.5)[0].rpm[0], rpm)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no header row"),
        ("RPM CT CP\n", "line 1: no rows"),
        ("RPM CT CT CP\n1 2 3 4\n", "2 columns are named CT"),
        (TEXTS["static"].replace("0.1040", "NaN"), "line 3: CT should be a number"),
        (TEXTS["static"].replace("0.1080", "0.1O8"), "line 4: CT should be a number"),
        (TEXTS["static"].replace("0.1040", "10.4"), "line 3: CT should be a number from -1 to 1"),
        (TEXTS["static"].replace("0.1040", "0,104"), "line 3: CT should be written with the decimal mark '.'"),
        (TEXTS["static"].replace("1500", "-1500"), "line 2: RPM should be"),
        (TEXTS["static"].replace("0.0360", "0"), "CT and CP should be above 0"),
        (TEXTS["static"].replace("2500", "second propeller\n2500"), "line 3: 'second propeller' is not a row"),
        (delimited(TEXTS["static"], ",").replace(".", ","), "line 2 has 6 values.*semicolons"),
        (delimited(TEXTS["static"], ";").replace("0.1040", ""), "line 3: CT should be a number"),
        ("Run;No;J;CT;CP;eta\n1;0.1;0.1;0.04;0.25\n", "line 2 has 5 values under 6 headings"),
        (TEXTS["advancing"].replace("0.0800", ""), "line 3 has 3 values under 4 headings"),
        (TEXTS["static"][:-8], "line 4: CP is missing"),
        (TEXTS["advancing"][:-3], "line 8 .* cut off"),
        pytest.param("J CT CP\n" + "0 0.1 0.1\n" * (MAX_ROWS + 1), "limit of 10,000 rows", id="rows"),
        pytest.param("1 " * 2000, "line 1 is longer", id="line"),
    ],
)
def test_a_faulty_propeller_table_names_file_and_fault(tmp_path, text, message):
    with pytest.raises(InputError, match=f"table_3000.txt: .*{message}"):
        read_readings([saved(tmp_path, text)], 0.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("alpha CL CD\n" + lines([(np.radians(a), cl, cd) for a, cl, cd, _ in POLAR]), r"'alpha \(rad\)'"),
        (TEXTS["plain"].replace("alpha", "alpha (rad)"), "headed as radians"),
        (TEXTS["plain"].replace("0.0104", "-0.0104"), "line 3: CD should be"),
        (TEXTS["xfoil"].replace("0.0104", "********"), "CD should be"),
        ("alpha CL CD CM\n" + lines(POLAR[:3]), "alpha has 3 values"),
        (TEXTS["sandia"].replace("Reynolds Number: 1e6", ""), "no Reynolds number"),
    ],
)
def test_a_faulty_polar_names_file_and_fault(tmp_path, text, message):
    with pytest.raises(InputError, match=f"table_3000.txt: .*{message}"):
        read_polar(saved(tmp_path, text), 3e5)


@given(st.floats(-1e6, 1e6), st.sampled_from([".,", ",.", ", ", ".'"]), st.booleans())
def test_numbers_read_back_in_any_locale(value, marks, grouped):
    written = format(value, ",.3f" if grouped else ".3f").translate(str.maketrans(".,", marks))
    assert cells.number(written, marks[0]) == round(value, 3)


@given(st.sampled_from(list(TEXTS.values())), st.integers(0, 600), st.text('01.,;-e"\t\n\0 #(x', max_size=6))
def test_damage_gives_finite_numbers_or_an_input_error(tmp_path_factory, text, place, damage):
    path = saved(tmp_path_factory.getbasetemp(), text[: place % len(text)] + damage + text[place % len(text) + 2 :])
    with contextlib.suppress(InputError):
        assert np.isfinite(read_readings([path], 0.5)[0].coefficients).all()
    with contextlib.suppress(InputError):
        assert np.isfinite(polar_rows(path)[:, :3]).all()
