"""Draw the README's picture: ``python -m publishing.readme_picture``."""

from io import BytesIO
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import reliabkit as rk
from reliabkit.display import diagram_png, use_style


def main() -> None:
    """Put the example's diagram beside a sweep of its repair time's shape."""
    use_style()
    rows = [(2, "life", 1), (1, "repair", 2), (1, "life", 0), (0, "repair", 1)]
    mean, shapes = rk.Weibull(shape=2, scale=3).mean, np.geomspace(0.4, 5, 80)
    clocks = {"life": 0.1, "repair": rk.Weibull.with_mean(mean, shape=shapes)}
    model = rk.Model(rows, initial=2, down={0}, clocks=clocks)
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 2.1), width_ratios=[3, 2], layout="constrained")
    left.imshow(plt.imread(BytesIO(diagram_png(model) or b"")))
    left.set_axis_off()
    right.plot(shapes, rk.steady_state(model).unavailability)
    right.set(xlabel="Weibull shape of the repair, at a fixed mean", ylabel="Unavailability", ylim=0)
    figure.savefig(Path(__file__).with_name("readme.png"), dpi=110)


if __name__ == "__main__":
    main()
