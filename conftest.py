"""A plain `pytest --nbval` runs the notebooks as `python run.py test` does."""

from publishing import quieten_kernels

quieten_kernels()
