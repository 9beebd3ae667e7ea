"""The saved notebooks obey the rules, and each rule catches what it is there for."""

import functools

import nbformat
import notebook_rules as rules
import pytest
import yaml
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from sphinx_external_toc.parsing import parse_toc_yaml

from publishing import ROOT
from publishing.notebooks import execute_all, notebooks, pages, record, refresh, stamped
from publishing.views import page, student_copy

PARTS = yaml.safe_load((ROOT / "_toc.yml").read_text(encoding="utf-8"))["parts"]
CHAPTERS = [chapter["file"] for part in PARTS if part.get("numbered") for chapter in part["chapters"]]


def read(path):
    return nbformat.read(path, as_version=4)


#: The rules change nothing, so they share one reading of each notebook.
read_once = functools.cache(read)


@pytest.mark.parametrize("rule", rules.RULES, ids=lambda rule: rule.__name__)
@pytest.mark.parametrize("path", notebooks(), ids=lambda path: path.stem)
def test_saved_notebook(path, rule):
    faults = rule(read_once(path))
    assert not faults, "\n".join([rule.__doc__, *faults])


def test_every_notebook_is_in_the_contents():
    listed = set(parse_toc_yaml(ROOT / "_toc.yml"))
    assert {path.relative_to(ROOT).with_suffix("").as_posix() for path in notebooks()} <= listed


def test_there_are_exercises_enough_for_a_course():
    counts = {name: len(rules.exercises(read(ROOT / f"{name}.ipynb"))) for name in CHAPTERS}
    assert len(counts) >= 16
    assert min(counts.values()) >= 4, counts
    assert sum(counts.values()) >= 60


def test_each_chapter_of_the_course_has_pencil_problems_and_a_numbered_result():
    for chapter in [*PARTS[0]["chapters"], *PARTS[1]["chapters"]]:
        cells = read(ROOT / f"{chapter['file']}.ipynb").cells
        assert any("problems" in cell.metadata.get("tags", ()) for cell in cells), chapter
        assert any("> **Result 1" in cell.source for cell in cells), chapter


def tagged(cell, *tags):
    cell.metadata["tags"] = list(tags)
    return cell


@pytest.fixture
def sample():
    def printed(text):
        return [new_output("stream", text=text)]

    cells = [
        new_markdown_cell("# Title\n\nSmith, volume 123, pages 456-789 {cite}`yue`.\n\nIt is 0.896."),
        new_code_cell("rate = 0.125", execution_count=1, outputs=printed("0.896432 3.8121e-05 12345.6\n")),
        tagged(new_markdown_cell("### Exercise 1: double it"), "exercise"),
        tagged(new_markdown_cell("Multiply by two."), "solution"),
        tagged(
            new_code_cell("print(twice := 2 * rate)", execution_count=2, outputs=printed("0.25\n")),
            "solution",
        ),
        tagged(new_code_cell("assert twice == 0.25", execution_count=3), "solution", "check"),
        tagged(new_markdown_cell("**More**"), "summary"),
        tagged(new_code_cell("print(rate)", execution_count=4, outputs=printed("0.125\n")), "folded"),
    ]
    for cell in cells:
        if cell.cell_type == "markdown":
            cell.metadata.update(record(cell.source))
    return new_notebook(cells=cells)


def shown(html):
    return [new_output("display_data", {"text/html": html, "text/plain": "a table"})]


@pytest.mark.parametrize(
    ("rule", "cell", "change"),
    [
        (rules.unexecuted_cells, 1, {"execution_count": None}),
        (rules.unexecuted_cells, 4, {"execution_count": 7}),
        (rules.unguarded_cells, 1, {"source": "# NBVAL_IGNORE_OUTPUT\nrate = 0.125"}),
        (rules.unguarded_cells, 1, {"metadata": {"tags": ["nbval-skip"]}}),
        (rules.unguarded_cells, 1, {"outputs": shown("<td>...</td>")}),
        (rules.stray_output, 1, {"outputs": [new_output("stream", name="stderr", text="overflow")]}),
        (rules.stray_output, 1, {"outputs": [new_output("stream", text="read /home/ann/x.csv")]}),
        (rules.faulty_exercises, 2, {"source": "### Exercise 2: double it"}),
        (rules.faulty_exercises, 3, {"source": "#### First step"}),
        (rules.faulty_exercises, 3, {"metadata": {}}),
        (rules.faulty_exercises, 5, {"source": "twice  # assert twice == 0.25"}),
        (rules.checks_in_sight, 4, {"source": "twice = 2 * rate\nassert twice"}),
        (rules.checks_in_sight, 5, {"source": "twice"}),
        (rules.meddling_checks, 5, {"source": "rate = 1\nassert rate"}),
        (rules.silent_cells, 4, {"outputs": []}),
        (rules.missed_intervals, 4, {"outputs": [new_output("stream", text="within 99% interval\nU  no")]}),
        (rules.faulty_folds, 6, {"source": "More"}),
        (rules.faulty_folds, 6, {"metadata": {}}),
        (rules.markup_that_jupyter_lacks, 0, {"source": "See {eq}`one`."}),
        (rules.unseen_equations, 0, {"source": "By (4), $$x \\tag{3}$$"}),
        (rules.edited_numbers, 2, {"source": "### Exercise 1: multiply it by 2"}),
        (rules.edited_formulas, 3, {"source": "Multiply $x$ by two."}),
        (rules.misquotations, 5, {"source": "quoted(twice, '0.25')"}),
        (rules.names_missing_for_students, 7, {"source": "print(twice)"}),
        (rules.names_missing_for_students, 4, {"source": "print(thrice)", "metadata": {}}),
        (rules.unsupported_numbers, 0, {"source": "It is 0.897."}),
        (rules.unsupported_numbers, 0, {"source": "It is $A\\approx0.897$."}),
        (rules.unsupported_numbers, 0, {"source": "It is 89.7%, or 89.6."}),
        (rules.unsupported_numbers, 0, {"source": "It is $3.81 \\times 10^{-4}$."}),
        (rules.unsupported_numbers, 0, {"source": "It is 12,347."}),
    ],
)
def test_a_rule_catches_its_fault(sample, rule, cell, change):
    assert not rule(sample)
    sample.cells[cell].update(change)
    assert rule(sample)


@pytest.mark.parametrize(
    ("before", "after", "caught"),
    [
        ("$$\na + b\n$$", "$$\na - b\n$$", True),
        ("| $p_{ij}$ |", "| $p_{ji}$ |", True),
        (r"$\mu n$", r"$\mun$", True),
        ("So $a$.", "So a.", True),
        (r"\begin{align} a + b \end{align}", r"\begin{align} a - b \end{align}", True),
        (r"`$` or \$ is $a + b$", r"`$` or \$ is $a - b$", True),
        ("So $$a+b$$ and $c d$.", "Thus\n\n$$\na\n  + b\n$$\n\nand $c\nd$.", False),
    ],
)
def test_a_formula_may_change_only_in_its_white_space(before, after, caught):
    notebook = new_notebook(cells=[new_markdown_cell(after, metadata=record(before))])
    assert bool(rules.edited_formulas(notebook)) == caught


def test_swapped_pictures_and_thin_descriptions_are_caught():
    notebook = read(ROOT / "chapters/markov.ipynb")
    first, second = [output for output, _ in rules.figures(notebook)][:2]
    first.data["image/png"], second.data["image/png"] = second.data["image/png"], first.data["image/png"]
    first.metadata["image/png"]["alt"] = "A figure"
    assert (len(rules.misplaced_pictures(notebook)), len(rules.undescribed_figures(notebook))) == (2, 1)


def test_a_number_may_be_rounded_scaled_or_a_label(sample):
    sample.cells[0].source = (
        "0.90, 0.8964, 89.6%, $89.64\\%$, $3.81 \\times 10^{-5}$, 3.81 × 10⁻⁵, 12,346, $12{,}346$ and 0.125 "
        "are computed. 2,500 is round. Equation (101), $p_{123}$, 2013 and [this](a.ipynb#x-123) are labels."
    )
    assert not rules.unsupported_numbers(sample)


def test_one_dropdown_holds_a_whole_solution(sample):
    before, words, code, after = (cell.source for cell in page(sample).cells[3:7])
    assert before.startswith("<details") and after == "</details>"
    assert [words, code] == [cell.source for cell in sample.cells[3:5]]


def test_a_student_gets_an_empty_cell_in_place_of_the_solution(sample):
    student = student_copy(sample)
    nbformat.validate(student)
    assert [cell.source for cell in student.cells[1:4]] == ["rate = 0.125", "### Exercise 1: double it", ""]
    assert not rules.outputs(student)
    assert "{cite}" not in student.cells[0].source


@pytest.mark.parametrize("page", pages(), ids=lambda page: page.stem)
def test_a_markdown_page_has_the_formulas_that_it_was_saved_with(page):
    text = page.read_text(encoding="utf-8")
    assert text == stamped(text), (
        f"A formula has changed. Check it, and run: python run.py refresh {page.stem}"
    )


def test_a_changed_formula_in_a_markdown_page_shows_until_it_is_refreshed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("The sum is $a + b$.\n", encoding="utf-8")
    refresh([page])
    saved = page.read_text(encoding="utf-8")
    reworded, changed = saved.replace("sum", "total"), saved.replace("+", "-")
    assert stamped(reworded) == reworded
    assert stamped(changed) != changed
    assert stamped(changed).count("<!--") == 1


def test_refreshing_gives_the_same_bytes_whatever_an_editor_left(sample, tmp_path):
    first, second = tmp_path / "first.ipynb", tmp_path / "second.ipynb"
    nbformat.write(sample, first)
    sample.cells[1].update(id="other", execution_count=9, metadata={"scrolled": True})
    nbformat.write(sample, second)
    execute_all({first: first, second: second})
    assert first.read_bytes() == second.read_bytes()
    assert not read(first).cells[1].outputs  # The sample's stored output is not what its code prints.


def test_a_notebook_that_fails_is_left_as_it_was(sample, tmp_path):
    path = tmp_path / "wrong.ipynb"
    sample.cells[1].source = "rate = 0.126"
    nbformat.write(sample, path)
    before = path.read_bytes()
    with pytest.raises(SystemExit, match="wrong.ipynb"):
        execute_all({path: path})
    assert path.read_bytes() == before
