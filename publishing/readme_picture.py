"""Draw the README's picture: ``python -m publishing.readme_picture``."""

from io import BytesIO
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import reliabkit as rk
from reliabkit.display import block_diagram, use_style


def main() -> None:
    """Put the example's block diagram beside its unavailability with one crew and with plenty."""
    use_style()
    means = np.linspace(0.1, 1.5, 15)
    repair = rk.Lognormal.with_mean(means, sigma=0.5)
    pumps = rk.Unit("pump", life=rk.Weibull(shape=2, scale=10), repair=repair, count=3)
    station = rk.series(rk.Unit("valve", mttf=100, mttr=0.5), rk.k_of_n(2, pumps))
    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 2.3), layout="constrained")
    picture = BytesIO()
    block_diagram(station).savefig(picture, dpi=200)
    left.imshow(plt.imread(BytesIO(picture.getvalue())))
    left.set_axis_off()
    for crews, label in (1, "one crew"), (None, "a crew for each unit"):
        right.plot(means, rk.steady_state(rk.assemble(station, crews=crews)).unavailability, label=label)
    right.set(xlabel="Mean repair time of a pump", ylabel="Unavailability", ylim=0)
    right.legend()
    figure.savefig(Path(__file__).with_name("readme.png"), dpi=110)


if __name__ == "__main__":
    main()
