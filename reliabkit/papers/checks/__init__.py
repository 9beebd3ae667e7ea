"""What the audit calls for each paper.

A module here, or the ``checks.py`` in a paper's own folder, defines those of these that its data need:

``recompute(quantity, inputs)``
    The value for the system that the paper describes.
``replay(quantity, inputs, errata)``
    The value from the paper's own calculation, with the slips whose ids are in ``errata``.
``CLAIMS``
    A mapping from a claim's id to a function that returns its verdict and a sentence of evidence.

None of them is given the printed value.
"""

__all__: list[str] = []
