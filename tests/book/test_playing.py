"""A student changes a chapter's rates and costs, and runs all of it, solutions included."""

import ast
import random

import notebook_rules as rules
import pytest
from nbclient.exceptions import CellExecutionError
from nbformat.v4 import new_code_cell, new_notebook

from publishing.notebooks import chapters, execute, new_kernel
from publishing.views import has_tag, without_checks

FORGET = "%reset -f"  # No chapter may live on the names that another has left.


class Nudge(ast.NodeTransformer):
    """Scale each float by a factor of its own, from 0.6 to 1.6. A probability stays below 1."""

    def __init__(self, seed):
        self.random, self.count = random.Random(seed), 0

    def visit_Constant(self, node):
        if not isinstance(node.value, float):
            return node
        self.count += 1
        x, factor = node.value, self.random.choice([1 / 1.6, 1 / 1.3, 1.3, 1.6])
        return ast.Constant(round(factor * x / (1 - x + factor * x) if x < 1 else factor * x, 12))


@pytest.fixture(scope="module")
def kernel():
    """One for all the chapters, since the imports would take a third of the time."""
    with new_kernel() as running:
        yield running


def play(notebook, seed, kernel):
    """Return the reader's cells, run with other inputs."""
    played, nudge = without_checks(notebook), Nudge(seed)
    for cell in played.cells:
        if has_tag(cell, "inputs"):
            cell.source = ast.unparse(nudge.visit(ast.parse(cell.source)))
    assert nudge.count >= 2, "The chapter needs a cell tagged `inputs`, with its rates and costs as floats."
    execute(new_notebook(cells=[new_code_cell(FORGET)]), kernel)
    execute(played, kernel)
    return played


def results(notebook):
    cells = [cell for cell in rules.shown_code(notebook) if not has_tag(cell, "inputs")]
    return ["".join(map(rules.plain_text, cell.outputs)) for cell in cells]


@pytest.mark.parametrize("name", chapters())
def test_a_chapter_runs_with_other_inputs(name, kernel):
    notebook = chapters()[name]
    played = play(notebook, seed=0, kernel=kernel)
    assert not rules.stray_output(played)
    changed = [old != new for old, new in zip(results(notebook), results(played), strict=True)]
    assert sum(changed) >= len(changed) / 4, "The inputs drive too little of the chapter."


def test_a_chapter_cannot_use_a_name_that_an_earlier_one_left(kernel):
    inputs = new_code_cell("life, repair = 0.1, 2.0", metadata={"tags": ["inputs"]})
    play(new_notebook(cells=[inputs, new_code_cell("left_over = 1")]), seed=0, kernel=kernel)
    with pytest.raises(CellExecutionError, match="left_over"):
        play(new_notebook(cells=[inputs, new_code_cell("left_over")]), seed=0, kernel=kernel)
