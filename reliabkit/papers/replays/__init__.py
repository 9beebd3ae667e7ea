"""Each paper's own calculation, with its slips.

These modules show where a printed number came from. They are wrong on purpose: to analyse a system,
use the module of the same name in :mod:`reliabkit.papers`.
"""

__all__: list[str] = []
