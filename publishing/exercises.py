"""Two views of a solved notebook: with its solutions folded away, and without them."""

import copy
import re
from itertools import groupby

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell

__all__ = ["fold_solutions", "has_tag", "student_copy"]


def has_tag(cell: NotebookNode, tag: str) -> bool:
    """Tell whether a cell carries a tag."""
    return tag in cell.metadata.get("tags", ())


def fold_solutions(notebook: NotebookNode) -> NotebookNode:
    """Return a copy in which each run of `solution` cells is inside one dropdown."""
    folded = copy.deepcopy(notebook)
    cells = []
    for is_solution, run in groupby(folded.cells, lambda cell: has_tag(cell, "solution")):
        if is_solution:
            opening = new_markdown_cell('<details class="solution"><summary>Solution</summary>')
            cells += [opening, *run, new_markdown_cell("</details>")]
        else:
            cells += run
    folded.cells = cells
    return folded


def student_copy(notebook: NotebookNode) -> NotebookNode:
    """Return an unexecuted copy with an empty cell in place of each run of `solution` cells."""
    student = copy.deepcopy(notebook)
    cells: list[NotebookNode] = []
    for is_solution, run in groupby(student.cells, lambda cell: has_tag(cell, "solution")):
        cells += [new_code_cell(id=f"answer-{len(cells)}")] if is_solution else run
    for cell in cells:
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None
        else:
            # A citation needs the book's bibliography. Each chapter writes its own out in full.
            cell.source = re.sub(r" ?\{cite\}`[^`]*`", "", cell.source)
    student.cells = cells
    return student
