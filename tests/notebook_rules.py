"""What nbval does not check. Each rule takes a saved notebook and returns its faults."""

import json
import re
import subprocess
import sys
from itertools import takewhile

import nbformat

from publishing.exercises import has_tag, student_copy

LOCAL_PATH = re.compile(
    r"(?<![\w.])/(home|Users|root|tmp|usr|opt|var|work)/|[A-Z]:\\+Users|site-packages|<ipython-input"
)
ASSERTION = re.compile(r"^[^#\n]*(\bassert\b|\b(assert_\w+|quoted|agreement)\()", re.MULTILINE)
NOT_A_RESULT = re.compile(
    r"""\]\([^)]*\)                                      # the target of a link
      | \\tag\{[^}]*\}                                   # an equation's number
      | \b(Table|Figure|[Ss]ection|[Ee]quation|Theorem|Corollary|Python)s?\s\(?\d+(\.\d+)*
      | (?<![\d.])(19|20)\d\d(?!\.?\d)                   # a year
      | _\{[^}]*\}                                       # a subscript
    """,
    re.VERBOSE,
)
PROSE_NUMBER = re.compile(
    r"""(?<![\w.])(?P<digits>\d{1,3}(,\d{3})+(?!\d)(\.\d+)?|\d+(\.\d+)?)
        (e(?P<e>[-+]?\d+) | \s*(\\times|\\cdot|×)\s*10\^\{?(?P<power>-?\d+)\}?)?
        (?P<percent>\$?\s?(\\?%|per\s?cent))?
    """,
    re.VERBOSE,
)
SUPERSCRIPT = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def outputs(notebook):
    return [output for cell in code_cells(notebook) for output in cell.outputs]


def plain_text(output):
    return output.get("text") or output.get("data", {}).get("text/plain", "")


def unexecuted_cells(notebook):
    """The code cells were run once each, from top to bottom."""
    cells = enumerate(code_cells(notebook), 1)
    return [
        f"code cell {n} has execution count {c.execution_count}" for n, c in cells if c.execution_count != n
    ]


def unguarded_cells(notebook):
    """No cell tells nbval to look away, and no table hides rows from it."""
    switch = re.compile("nbval[-_]|pytest_validate|raises-exception|skip-execution", re.IGNORECASE)
    cells = [c.source for c in code_cells(notebook) if switch.search(f"{c.source} {c.metadata}")]
    tables = [
        plain_text(o) for o in outputs(notebook) if "<td>...</td>" in o.get("data", {}).get("text/html", "")
    ]
    return cells + tables


def stray_output(notebook):
    """No output is a warning or an error, or names a file on the author's machine."""
    faults = []
    for output in outputs(notebook):
        texts = [plain_text(output), output.get("data", {}).get("text/html", "")]
        if output.output_type == "error" or output.get("name") == "stderr":
            faults.append(f"stderr or an error: {texts[0][:200]}")
        faults += [f"a local path: {found[0]}" for found in map(LOCAL_PATH.search, texts) if found]
    return faults


def exercises(notebook):
    """Return each exercise's cell with the cells of its solution."""
    return [
        (cell, list(takewhile(lambda later: has_tag(later, "solution"), notebook.cells[i + 1 :])))
        for i, cell in enumerate(notebook.cells)
        if has_tag(cell, "exercise")
    ]


def faulty_exercises(notebook):
    """Exercises are numbered in order, and each is followed by a solution that asserts its answer."""
    faults, found = [], exercises(notebook)
    for number, (exercise, solution) in enumerate(found, 1):
        if not exercise.source.startswith(f"### Exercise {number}: "):
            faults.append(f"exercise {number} does not start '### Exercise {number}: '")
        if not any(cell.cell_type == "code" and ASSERTION.search(cell.source) for cell in solution):
            faults.append(f"the solution of exercise {number} asserts nothing")
        if any(c.cell_type == "markdown" and re.search(r"(?m)^#+ ", c.source) for c in solution):
            faults.append(f"the solution of exercise {number} has a heading, which a dropdown cannot hold")
    if sum(len(solution) for _, solution in found) != sum(has_tag(c, "solution") for c in notebook.cells):
        faults.append("a solution cell follows no exercise, or an untagged cell splits a solution")
    return faults


def names_missing_for_students(notebook):
    """Code outside the solutions uses nothing that only a solution defines."""
    command = [sys.executable, "-m", "ruff", "check", "--isolated", "--select=F821", "--output-format=json"]
    student = nbformat.writes(student_copy(notebook)).encode()
    report = subprocess.run([*command, "--stdin-filename=student.ipynb"], input=student, capture_output=True)
    return [fault["message"] for fault in json.loads(report.stdout)]


def _computed_numbers(notebook):
    texts = [cell.source for cell in code_cells(notebook)] + [plain_text(o) for o in outputs(notebook)]
    text = re.sub(r"<Figure with data \w+", "", "\n".join(texts))
    numbers = re.findall(r"(?<![\w.])\d[\d_]*(?:\.\d+)?(?:e[-+]?\d+)?", text)
    grouped = re.findall(r"\d{1,3}(?:,\d{3})+(?:\.\d+)?", text)
    return {float(re.sub("[_,]", "", number)) for number in numbers + grouped}


def _prose(notebook):
    for cell in notebook.cells:
        for paragraph in cell.source.split("\n\n") if cell.cell_type == "markdown" else []:
            if "{cite}" not in paragraph:  # The citation gives a volume and pages.
                text = re.sub(r"(?<=\d)(\{,\}|\\,|\u202f)(?=\d{3})", ",", NOT_A_RESULT.sub(" ", paragraph))
                text = re.sub(r"\\(?!times|cdot)[A-Za-z]+", " ", text)
                yield re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: "^" + power[0].translate(SUPERSCRIPT), text)


def unsupported_numbers(notebook):
    """A number of three or more significant digits in the prose is one in the code or output, rounded."""
    computed, faults = _computed_numbers(notebook), []
    for text in _prose(notebook):
        for number in PROSE_NUMBER.finditer(text):
            digits = number["digits"].replace(",", "")
            whole, _, decimals = digits.partition(".")
            if len((whole + decimals if decimals else whole.rstrip("0")).lstrip("0")) < 3:
                continue
            power = int(number["e"] or number["power"] or 0)
            scales = {1, 10.0**-power, 100 if number["percent"] else 1}
            half_unit = 0.500001 * 10.0 ** -len(decimals)
            if not any(abs(x * scale - float(digits)) <= half_unit for x in computed for scale in scales):
                context = " ".join(text[max(0, number.start() - 40) : number.end() + 20].split())
                faults.append(f"{number[0]} in '{context}'")
    return faults


RULES = [
    unexecuted_cells,
    unguarded_cells,
    stray_output,
    faulty_exercises,
    names_missing_for_students,
    unsupported_numbers,
]
