"""Fit a propeller, put it on a vehicle, then plan and fly a transition with it.

python examples/own_vehicle.py apce_20x10_*.txt --diameter 0.508
python examples/own_vehicle.py
"""

import argparse
import tempfile
from pathlib import Path

import qrbp_gym

# MADE UP, so that the example runs by itself: no propeller was measured for these numbers.
MADE_UP_DIAMETER = 0.52
MADE_UP_TABLE = """\
J    CT     CP
0.0  0.110  0.037
0.1  0.105  0.039
0.2  0.098  0.041
0.3  0.088  0.041
0.4  0.074  0.039
0.5  0.057  0.035
0.6  0.038  0.027
0.7  0.018  0.017
"""

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("tables", nargs="*", type=Path, help="one propeller's tables, in the UIUC database's form")
parser.add_argument("--diameter", type=float, metavar="METRES")
arguments = parser.parse_args()
if bool(arguments.tables) != (arguments.diameter is not None):
    parser.error("give the tables and --diameter together")

try:
    if arguments.tables:
        fit = qrbp_gym.fit_propeller(arguments.tables, arguments.diameter)
    else:
        print("No tables given: fitting a made-up one.")
        with tempfile.TemporaryDirectory() as folder:
            table = Path(folder, "made_up_3000.txt")
            table.write_text(MADE_UP_TABLE)
            fit = qrbp_gym.fit_propeller(table, MADE_UP_DIAMETER)
    print(fit.block, *fit.notes, sep="\n")

    # vehicle.save("mine.toml") would write a file for `qrbp evaluate --vehicle mine.toml`.
    vehicle = qrbp_gym.load_vehicle().replace(name="mine", propeller=fit.propeller)
    plan = qrbp_gym.plan_mission("hover-to-forward", vehicle=vehicle)
    score = qrbp_gym.evaluate("feedforward", plan, vehicle=vehicle)
except (qrbp_gym.InputError, qrbp_gym.PlanningError) as error:
    parser.error(str(error))

print(f"Planned {plan.duration:.2f} s: {score.outcomes[0]}, largest position error {score.max_position_error[0]:.2f} m")
