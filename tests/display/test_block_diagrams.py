"""A block diagram of any size fits the page, and accounts for every unit that it leaves out."""

import re
import time
from fractions import Fraction
from functools import reduce
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy as sp

import reliabkit as rk
from reliabkit.display import block_diagram
from reliabkit.display._fingerprint import fingerprint


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def unlike(count, name="unit"):
    return [rk.Unit(f"{name} {k + 1}", mttf=100 + k, mttr=1) for k in range(count)]


def groups(join, size, count=100):
    units = unlike(count)
    return [join(*units[start : start + size]) for start in range(0, count, size)]


def nested(count):
    block, *others = unlike(count)
    for level, unit in enumerate(others):
        join = rk.series if level % 2 else rk.parallel
        block = join(block, unit)
    return block


def shared(levels):
    """Each level uses the last one twice, so drawing it all would take 2**levels boxes."""
    block = rk.Unit("root", mttf=1)
    for left, right in zip(unlike(levels, "left"), unlike(levels, "right"), strict=True):
        block = rk.parallel(rk.series(block, left), rk.series(block, right))
    return block


def texts(block):
    return [text.get_text() for text in block_diagram(block).axes[0].texts]


HUNDREDS = {
    "series": lambda: rk.series(*unlike(100)),
    "parallel": lambda: rk.parallel(*unlike(100)),
    "voting": lambda: rk.k_of_n(90, *unlike(100)),
    "standby": lambda: rk.standby(*unlike(100), needed=3),
    "pairs": lambda: rk.series(*groups(rk.parallel, 2)),
    "fours": lambda: rk.series(*groups(rk.parallel, 4)),
    "two lines": lambda: rk.parallel(*groups(rk.series, 50)),
    "four lines": lambda: rk.k_of_n(3, *groups(rk.series, 25)),
    "chained": lambda: reduce(rk.series, unlike(100)),
    "nested": lambda: nested(100),
}
HUGE = {
    "long": lambda: rk.series(*unlike(10_000)),
    "deep": lambda: nested(1500),
    "shared": lambda: shared(200),
    "counted": lambda: rk.k_of_n(2, rk.Unit("cell", mttf=1, count=10**9)),
    "long names": lambda: rk.series(*unlike(100, "a very long name for one small unit")),
}


@pytest.mark.parametrize("name", HUNDREDS | HUGE)
def test_a_large_diagram_fits_the_page_at_once_and_no_boxes_overlap(name):
    block = (HUNDREDS | HUGE)[name]()
    start = time.process_time()
    figure = block_diagram(block)
    assert time.process_time() - start < 5
    width, height = 100 * figure.get_size_inches()
    assert width <= 750 and height <= 950
    outlines = [patch.get_bbox() for patch in figure.axes[0].patches]
    assert not any(first.overlaps(second) for first, second in combinations(outlines, 2))


@pytest.mark.parametrize("name", HUNDREDS)
def test_each_unit_is_drawn_or_counted(name):
    shown = texts(HUNDREDS[name]())
    drawn = [text for text in shown if text.startswith("unit ")]
    notes = [re.fullmatch(r"(\d+) more|a block of\n(\d+) units", text) for text in shown]
    counted = sum(int(note[1] or note[2]) for note in notes if note)
    assert len(set(drawn)) + counted == 100


def test_a_long_series_wraps_in_reading_order():
    labels = block_diagram(HUNDREDS["series"]()).axes[0].texts
    in_order = sorted(labels, key=lambda label: (-label.get_position()[1], label.get_position()[0]))
    assert [label.get_text() for label in in_order] == [f"unit {k + 1}" for k in range(100)]


def test_alike_parts_are_drawn_once():
    def stage(k, mttf=10):
        return rk.parallel(rk.Unit(f"pump {k}", mttf=mttf), rk.Unit(f"spare {k}", mttf=20))

    stages = [*map(stage, range(49)), stage(49, mttf=11)]
    assert texts(rk.series(*stages)) == [
        "pump 0",
        "spare 0",
        "48 more alike,\n2 units each",
        "pump 49",
        "spare 49",
    ]
    assert texts(rk.parallel(*(rk.Unit(f"fan {k}", mttf=5) for k in range(100)))) == [
        "fan 0",
        "99 more alike",
    ]
    assert len(texts(rk.series(*stages[:3]))) == 6


def test_a_small_diagram_keeps_its_fingerprint():
    station = rk.series(rk.Unit("valve", mttf=100), rk.k_of_n(2, rk.Unit("pump", mttf=10, count=3)))
    assert fingerprint(block_diagram(station)) == "dccb08e72d35c858"


@pytest.mark.parametrize(
    ("given", "caption"),
    [
        ({"life": 0.001, "repair": 8}, ["MTTF 1000", "MTTR 0.125"]),
        ({"mttf": 4380, "mttr": 8}, ["MTTF 4380", "MTTR 8"]),
        ({"life": rk.Weibull.with_mean(50, shape=2)}, ["MTTF 50", "never repaired"]),
        ({"life": 0, "repair": Fraction(2, 3)}, ["MTTF ∞", "MTTR 3/2"]),
        ({"life": np.array([0, 0.1]), "mttr": [1, 2]}, ["MTTF 10 to ∞", "MTTR 1 to 2"]),
        ({"mttf": sp.Symbol("m", positive=True)}, ["MTTF $m$", "never repaired"]),
        ({"failure_probability": 0.01}, ["failure probability 0.01"]),
    ],
)
def test_a_lone_unit_shows_its_means(given, caption):
    unit = rk.Unit("$pump$", **given)
    assert texts(unit) == [r"\$pump\$", *caption]
    assert unit._repr_png_().startswith(b"\x89PNG")


def test_a_model_a_spare_and_handing_back_are_marked():
    grid, diesel, disk = (rk.Unit(name, mttf=10, mttr=1) for name in ("grid", "diesel", "disk"))
    block = rk.series(rk.standby(grid, diesel, hand_back=True), rk.Unit("rack", model=rk.assemble(disk)))
    assert [(text, style) for _, _, text, style in block_diagram(block).content] == [
        ("grid", "working"),
        ("diesel", "spare"),
        ("1 of 2\nstandby\nhands back", "note"),
        ("rack\n(model)", "model"),
    ]
