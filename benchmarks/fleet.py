"""Make seeded, plausible vehicles as `qrbp vehicle new` does, and check each on both transitions.

python benchmarks/fleet.py [VEHICLES] [FIRST_SEED]
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from qrbp_gym import Vehicle
from qrbp_gym.analysis.airworthiness import check_vehicle
from qrbp_gym.fitting.sizing import new_vehicle
from qrbp_gym.registry import PAPER_SCENARIOS


def random_vehicle(seed: int) -> Vehicle:
    """From 0.5 to 25 kg, with the disc and wing loadings of such aircraft, which grow with their size."""
    random = np.random.default_rng(seed)
    mass, wings = math.exp(random.uniform(math.log(0.5), math.log(25))), int(random.integers(1, 3))
    size = mass ** (1 / 3)
    diameter = math.sqrt(mass * 9.81 / (math.pi * size * random.uniform(40, 90)))
    inches = round(diameter / 0.0254)
    area = mass * 9.81 / (size * random.uniform(40, 75))
    span = math.sqrt(area / wings * random.uniform(4.5, 8))
    arm_y, arm_z = (inches * 0.0254 * random.uniform(*shares) for shares in ((0.6, 1.0), (0.55, 0.8)))
    propeller = f"{inches}x{inches * random.uniform(0.4, 0.7):.1f}"
    sizes = {"arm_y": round(arm_y, 3), "arm_z": round(arm_z, 3), "span": round(span, 2), "area": round(area, 3)}
    return new_vehicle(
        mass=round(mass, 2), propeller=propeller, wings=wings, name=f"{mass:.1f} kg, {propeller}, {wings} wing", **sizes
    )[0]


def check(seed: int) -> bool:
    found = check_vehicle(random_vehicle(seed), PAPER_SCENARIOS)
    told = [
        f"{each['gusty_success_rate']:.0%}" if each["flyable"] else f"{each['gusty_success_rate']}: {each['limit']}"
        for each in found.missions
    ]
    print(f"{seed}: {found.vehicle.name}: {'; '.join(told)}", flush=True)
    return all(each["flyable"] for each in found.missions)


if __name__ == "__main__":
    count, first = (int(each) for each in [*sys.argv[1:], *["30", "0"][len(sys.argv) - 1 :]])
    with ProcessPoolExecutor() as pool:
        print(
            f"{sum(pool.map(check, range(first, first + count)))} of {count} fly both in at least 90% of gusty episodes"
        )
