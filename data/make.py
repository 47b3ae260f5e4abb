"""Writes the example files of this folder. All of them are synthetic, from fixed seeds."""

from pathlib import Path

import h5py
import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

HERE = Path(__file__).parent
PLANT = """\
* A power system for one day, in MWh, kilograms of CO2 and euros.
NAME plant
ROWS
 N  cost
 G  demand_day
 G  demand_night
 L  co2
COLUMNS
    coal_day    cost 40  demand_day   1
    coal_day    co2  900
    coal_night  cost 40  demand_night 1
    coal_night  co2  900
    gas_day     cost 70  demand_day   1
    gas_day     co2  400
    gas_night   cost 70  demand_night 1
    gas_night   co2  400
    solar       cost 85  demand_day   1
    wind        cost 95  demand_day   0.4
    wind        demand_night 0.6
RHS
    rhs  demand_day 60  demand_night 40
    rhs  co2 60000
BOUNDS
 UP bound gas_day   30
 UP bound gas_night 30
 UP bound solar     25
 UP bound wind      50
ENDATA
"""
SCENARIOS = """\
name,rhs.demand_*,rhs.co2,cost.gas_*
today,,,
growth,1.2x,,
tight cap,,30000,
dear gas,,30000,110
"""


def rents(rng: np.random.Generator, count: int = 600) -> None:
    """The spread grows with the area, and one flat in forty has a rent with a slipped digit."""
    area, distance = rng.gamma(9, 8, count).round(), rng.exponential(4, count).round(1)
    rooms = np.clip(np.round(area / 25 + rng.normal(0, 0.5, count)), 1, 7)
    age, floor = rng.integers(0, 100, count), rng.integers(0, 9, count)
    rent = 250 + 11 * area - 22 * distance - 1.2 * age + 1.5 * area * rng.standard_t(5, count)
    rent[::40] *= 10
    table = np.column_stack([area, rooms, distance, age, floor, rent.round()])
    np.savetxt(HERE / "rents.csv", table, "%g", ",", header="area,rooms,distance,age,floor,rent", comments="")


def topics(rng: np.random.Generator, words: int = 300) -> None:
    """Bags of words from two topics, which differ in thirty words."""
    common = 1 / np.arange(10, words + 10)
    tilt = np.zeros(words)
    tilt[rng.choice(100, 30, replace=False)] = rng.normal(0, 0.8, 30)
    for name, count in (("topics.libsvm", 400), ("topics-test.libsvm", 100)):
        with (HERE / name).open("w") as file:
            for label in rng.choice([-1, 1], count):
                odds = common * np.exp(label * tilt)
                bag = rng.multinomial(20, odds / odds.sum())
                print(f"{label:+d}", *(f"{j + 1}:{bag[j]}" for j in np.flatnonzero(bag)), file=file)


def returns(rng: np.random.Generator, weeks: int = 312) -> None:
    """Weekly returns of eight sectors: one market factor, and heavy tails."""
    names = ["energy", "banks", "health", "retail", "software", "utilities", "transport", "mining"]
    beta, own = rng.uniform(0.4, 1.5, len(names)), rng.uniform(0.008, 0.025, len(names))
    values = beta * (0.002 + 0.012 * rng.standard_t(4, (weeks, 1))) + own * rng.standard_t(5, (weeks, len(names)))
    with (HERE / "returns.csv").open("w") as file:
        print("date", *names, sep=",", file=file)
        for week, row in enumerate(values):
            print(np.datetime64("2018-01-05") + 7 * week, *(f"{value:.5f}" for value in row), sep=",", file=file)


def sectors() -> None:
    """The groups of those eight."""
    groups = {"defensive": "health retail utilities", "cyclical": "energy banks transport mining", "growth": "software"}
    rows = [f"{asset},{group}\n" for group, assets in groups.items() for asset in assets.split()]
    (HERE / "sectors.csv").write_text("".join(["asset,group\n", *rows]))


def scans(rng: np.random.Generator, count: int = 80, side: int = 10) -> None:
    """Noisy volumes of two kinds, which differ in one small ball. Each four come from one run."""
    grid = np.indices((side,) * 3) / (side - 1) - 0.5
    mask, ball = (grid**2).sum(axis=0) <= 0.26, ((grid - 0.12) ** 2).sum(axis=0) <= 0.04
    y = np.resize([1.0, -1.0], count)
    X = rng.normal(size=(count, mask.sum())) + 0.5 * np.outer(y, ball[mask])
    with h5py.File(HERE / "scans.h5", "w") as file:
        file["X"], file["y"], file["mask"] = X.astype("f2"), y, mask.astype("u1")
        file["groups"] = np.arange(count) // 4


def images(rng: np.random.Generator, side: int = 64) -> None:
    """A disc, a bar and a dot; and the counts after a Gaussian blur of 1.5 pixels, over a background of 2."""
    i, j = np.indices((side, side))
    sharp = 20 + 150 * (np.hypot(i - 22, j - 24) < 13) + 90 * ((abs(i - 48) < 4) & (abs(j - 32) < 22))
    sharp += 200 * (np.hypot(i - 14, j - 52) < 3)
    counts = rng.poisson(gaussian_filter(sharp.astype(float), 1.5, mode="wrap") + 2)
    Image.fromarray(sharp.astype(np.uint8)).save(HERE / "sharp.png")
    Image.fromarray(counts.astype(np.uint16)).save(HERE / "blurred.png")


def diet(rng: np.random.Generator) -> None:
    """The cheapest mix of three foods."""
    (HERE / "diet.mps").write_text(
        "NAME diet\nROWS\n N cost\n G energy\n G protein\nCOLUMNS\n"
        " oats cost 0.3 energy 400\n oats protein 10\n"
        " milk cost 0.5 energy 200\n milk protein 20\n"
        " beans cost 0.7 energy 300\n beans protein 25\n"
        "RHS\n need energy 1900 protein 70\nBOUNDS\n UP most oats 4\nENDATA\n"
    )


def plant() -> None:
    """A day of a power system under a cap on CO2, and some scenarios for it."""
    (HERE / "plant.mps").write_text(PLANT)
    (HERE / "scenarios.csv").write_text(SCENARIOS)


if __name__ == "__main__":
    for seed, write in enumerate([rents, topics, returns, diet, scans, images]):
        write(np.random.default_rng(seed))
    sectors()
    plant()
