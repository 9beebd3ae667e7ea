"""The systems of the five papers, one module each.

Each module has ``system(...)``, which returns the :class:`reliabkit.Model` that the paper describes,
and the paper's measures, computed correctly. Import the one you need::

    from reliabkit.papers import yue
"""

__all__: list[str] = []
