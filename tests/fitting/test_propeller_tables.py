"""Each kind of table that people have, made up from a propeller whose answers are known."""

import math

import numpy as np
import pytest

import qrbp_gym
from qrbp_gym import InputError
from qrbp_gym.fitting.propeller.model import rotor_loads
from qrbp_gym.fitting.propeller.tables import read_readings

DIAMETER = 0.254
TRUE = qrbp_gym.load_vehicle("mini-2-v2").propeller.replace(
    diameter=DIAMETER, in_plane_force=0.03, pitching_moment=0.004
)
RPM = np.arange(3000, 8001, 1000)
CT, CP = rotor_loads(TRUE, 0, 0, RPM)[:, :2].T
THRUST, POWER = CT * 1.225 * (RPM / 60) ** 2 * DIAMETER**4, CP * 1.225 * (RPM / 60) ** 3 * DIAMETER**5
TORQUE = POWER / (RPM * math.pi / 30)


def table(path, header, *columns):
    np.savetxt(
        path, np.column_stack(np.broadcast_arrays(*columns)), "%.7g", ",", header=header, comments="", encoding="utf-8"
    )
    return path


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("RPM,Thrust (N),Torque (N·m)", (RPM, THRUST, TORQUE)),
        ("Thrust (g),rpm,Torque (kgf cm)", (THRUST / 9.80665e-3, RPM, -TORQUE / 0.0980665)),
        ("thrust_kgf,Speed (rad/s),torque_Nm", (-THRUST / 9.80665, RPM * math.pi / 30, TORQUE)),
        ("Thrust [oz],RPM,Torque (in-oz)", (THRUST / 0.278014, RPM, TORQUE / 0.00706155)),
        (
            "Motor Electrical Speed (RPM),Motor Optical Speed (RPM),Thrust (gf),Torque (N·m),Mechanical Power (W)",
            (0, RPM, THRUST / 9.80665e-3, 0, POWER),
        ),
        ("Thrust (lbf),RPM,Voltage (V),Current (A)", (THRUST / 4.448222, RPM, 12, POWER / 0.75 / 12)),
    ],
)
def test_a_stands_units(tmp_path, header, columns):
    readings, notes = read_readings([table(tmp_path / "stand.csv", header, *columns)], DIAMETER)
    np.testing.assert_allclose(readings.coefficients[np.argsort(readings.rpm)], np.column_stack([CT, CP]), rtol=1e-4)
    assert any("torque is assumed" in note for note in notes) == ("Voltage" in header)


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("RPM,Thrust", (RPM, THRUST), "'Thrust' needs a unit"),
        ("RPM,Thrust (N)", (RPM, 100 * THRUST), "no propeller has"),
        ("RPM,Thrust (N)", (0, THRUST), "all zeros"),
        ("Motor Electrical Speed (RPM),Motor Optical Speed (RPM),Thrust (N)", (7 * RPM, RPM, THRUST), "disagree"),
        ("RPM,Thrust (N)", (RPM, THRUST), "give --pitch"),
        ("", (RPM, CP, CT), "does not read as"),
        ("J,Angle,CT,CP", (0.3, 30, CT, CP), "from the shaft or the disc"),
    ],
)
def test_what_is_ambiguous_is_refused_by_name(tmp_path, header, columns, message):
    with pytest.raises(InputError, match=message):
        qrbp_gym.fit_propeller(table(tmp_path / "stand.csv", header, *columns), DIAMETER)


def test_a_static_fit_takes_the_pitch_from_the_name_and_skips_the_geometry(tmp_path):
    (tmp_path / "geom.txt").write_text("r/R c/R beta\n0.15 0.109 34.86\n0.20 0.132 37.60\n")
    fit = qrbp_gym.fit_propeller([table(tmp_path / "10x6.2.csv", "", RPM, CT, CP), tmp_path / "geom.txt"], DIAMETER)
    assert max(fit.ct_error, fit.cp_error) < 0.01
    assert rotor_loads(fit.propeller, 0.4, 0, 6000)[0, 0] == pytest.approx(
        rotor_loads(TRUE, 0.4, 0, 6000)[0, 0], rel=0.15
    )
    assert all(
        any(words in note for note in fit.notes) for words in ("no header", "geometry", "6.2 inches", "static fit")
    )


def apc_file(path, newer):
    lines = [
        "   10x6   (10x6.dat)",
        "   ====== PERFORMANCE DATA (versus advance ratio and MPH) ======",
        "   J=V/nD (advance ratio)",
    ]
    for rpm in (1000, 4000, 8000, 20000):
        lines += [
            f"   PROP RPM =   {rpm}",
            "",
            "   V   J   Pe   Ct   Cp   PWR   Torque   Thrust" + "   PWR   Torque   Thrust" * newer,
        ]
        lines.append(
            "   (mph)  (Adv_Ratio)  -  -  -  (Hp)" if newer else "   (mph)  (Adv Ratio)   (Hp)  (In-Lbf)  (Lbf)"
        )
        for advance in np.arange(0, 0.61, 0.1):
            thrust, power = rotor_loads(TRUE, advance, 0, rpm)[0, :2] * [1, 1 + (rpm > 10000)]
            lines.append(
                f"   {advance * rpm / 60 * DIAMETER / 0.44704:.2f}  {advance:.4f}  0.5  {thrust:.5f}  {power:.5f}"
                + "  1.0" * (3 + 3 * newer)
            )
        lines.append("   40.1   0.7100" if newer else "   40.1   0.71-NaN   -NaN   -NaN   -NaN   -NaN   -NaN")
    path.write_text("\r\n".join(lines) + "\r\n")
    return path


@pytest.mark.parametrize("newer", [False, True])
def test_apcs_tables(tmp_path, newer):
    path = apc_file(tmp_path / "PER3_10x6.dat", newer)
    fit = qrbp_gym.fit_propeller(path, DIAMETER)
    assert rotor_loads(fit.propeller, 0, 0, 6000)[0, :2] == pytest.approx([CT[3], CP[3]], rel=0.01)
    assert "computed and not measured. Took its runs from 4,000 to 8,000 rpm" in fit.notes[0]
    with pytest.raises(InputError, match=r"a propeller of 0\.254 m"):
        qrbp_gym.fit_propeller(path, 0.3)
    path.write_text(path.read_text()[:900].rpartition("  1.0")[0])
    with pytest.raises(InputError, match="cut off"):
        qrbp_gym.fit_propeller(path, DIAMETER)


@pytest.mark.parametrize("rotorcraft", [False, True])
def test_a_table_at_incidence_gives_its_own_oblique_terms(tmp_path, rotorcraft):
    advance, degrees = (axis.ravel() for axis in np.meshgrid(np.arange(0, 0.61, 0.1), [0, 30, 60, 90]))
    loads = rotor_loads(TRUE, advance, np.radians(degrees), 6000)
    if rotorcraft:  # with the angle from the disc, the other spin, and a balance that is off zero
        loads = loads * 4 / math.pi**3 * [1, -1 / math.pi, 1, -2, 2] + [0, 0, 2e-4, 0, 0]
        path = table(tmp_path / "a.csv", "Angle,J,RPM,CT,CQ,CNx,CMx,CMy", 90 - degrees, advance, 6000, *loads.T)
    else:
        path = table(tmp_path / "a.csv", "incidence,J,RPM,CT,CP,CN,CR,CM", degrees, advance, 6000, *loads.T)
    fit = qrbp_gym.fit_propeller(path, DIAMETER)
    assert [fit.propeller.in_plane_force, fit.propeller.rolling_moment, fit.propeller.pitching_moment] == pytest.approx(
        [0.03, TRUE.rolling_moment, 0.004], rel=0.05
    )
    assert max(fit.summary()["errors_at_incidence"].values()) < 0.01


def test_a_stands_row_of_units_is_read_and_a_doubled_rpm_is_doubted(tmp_path):
    for factor in (1, 2):
        path = table(tmp_path / "stand.csv", "Speed,Thrust,Torque\nrpm,N,N·m", factor * RPM, THRUST, TORQUE)
        readings, notes = read_readings([path], DIAMETER)
        np.testing.assert_allclose(readings.coefficients[np.argsort(readings.rpm), 0] * factor**2, CT, rtol=1e-4)
        assert any("times the shaft's" in note for note in notes) == (factor == 2)
