"""The book's Sphinx extension: fold-out solutions, launch buttons, sliders and styles."""

import html
import re
from importlib.resources import files
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from publishing import quieten_kernels
from publishing.build import add_notebooks
from publishing.notebooks import chapter_names
from publishing.students import ARCHIVE, WORKED_ARCHIVE, launchers
from publishing.views import has_tag, number_figures, page
from publishing.wrapping import for_a_phone

__all__ = ["setup"]

WITHOUT_EXAMPLES = ("reliabkit.display", "reliabkit.audit", "reliabkit.papers")
STATIC = [str(Path(__file__).parent / "static"), str(files("reliabkit") / "display" / "static")]


def _link(docname: str, address: str, text: str, attributes: str = "download") -> str:
    """Return an HTML link from a page to an address, which is relative to the book's root unless absolute."""
    address = address if "://" in address else "../" * docname.count("/") + address
    return f'<a href="{html.escape(address)}" {attributes}>{html.escape(text)}</a>'


def _downloads(docname: str, folder: str, archive: str, what: str) -> nodes.Node:
    """Return a paragraph of links: to a folder's archive, and to each chapter in the folder."""
    whole = _link(docname, f"{folder}/{archive}", f"all {what}, with the package, as one zip file")
    each = ", ".join(_link(docname, f"{folder}/{name}", name) for name in chapter_names())
    text = f'<p class="student-download">Download {whole}, or one at a time: {each}.</p>'
    return nodes.raw("", text, format="html")


class StudentNotebooks(SphinxDirective):
    """``{student-notebooks}``: links to every student notebook, and to all in one archive."""

    def run(self) -> list[nodes.Node]:
        return [_downloads(self.env.docname, "student", ARCHIVE, "the student notebooks")]


class WorkedNotebooks(SphinxDirective):
    """``{worked-notebooks}``: the same for the notebooks with their solutions, if the book has those."""

    def run(self) -> list[nodes.Node]:
        if self.config.solutions:
            return [_downloads(self.env.docname, "solutions", WORKED_ARCHIVE, "the worked notebooks")]
        return [nodes.paragraph(text="This copy of the book was built without solutions, so it has none.")]


def _buttons(docname: str, name: str, repository: str) -> str:
    links = [
        _link(docname, f"lite/notebooks/index.html?path={name}", "Run in your browser", 'class="launch-here"')
    ]
    links += [_link(docname, to, text, "") for text, to in launchers(repository, name).items() if repository]
    links += [_link(docname, f"student/{name}", "Download the notebook")]
    note = (
        '<span class="launch-from-file" hidden>This page was opened from a file, where a browser will not '
        "run Python. To run the chapter, open the book with <code>python run.py serve</code>.</span>"
    )
    return f'<div class="launch">{" ".join(links)}{note}</div>'


def prepare_notebook(app: Sphinx, docname: str, source: list[str]) -> None:
    """Turn a notebook into its page. A chapter gets buttons for its student copy, under its title."""
    path = Path(app.env.doc2path(docname))
    if path.suffix != ".ipynb":
        return
    if app.config.executed_notebooks:
        source[0] = Path(app.config.executed_notebooks, f"{docname}.ipynb").read_text(encoding="utf-8")
    notebook = page(nbformat.reads(source[0], as_version=4), solutions=app.config.solutions)
    if any(has_tag(cell, "exercise") for cell in notebook.cells):
        number_figures(notebook, chapter_names().index(path.name) + 1)
        title, _, rest = notebook.cells[0].source.partition("\n")
        notebook.cells[0].source = f"{title}\n\n{_buttons(docname, path.name, app.config.repository)}\n{rest}"
    source[0] = nbformat.writes(notebook)


def describe_figures(app: Sphinx, doctree: nodes.document) -> None:
    """Give each computed figure its plain-text form, less the fingerprint, as its alternative text."""
    for output in doctree.findall(nodes.container):
        if output.get("nb_element") == "mime_bundle":
            forms = {form["mime_type"]: form for form in output.children}
            text = forms["text/plain"].astext() if "text/plain" in forms else "A figure"
            for image in output.findall(nodes.image):
                image["alt"] = re.sub(r"(?s)^<Figure with data [^:]*: (.*)>$", r"\1", text)


def wrap_formulas(app: Sphinx, doctree: nodes.document) -> None:
    """Put a form that a phone can wrap after each long formula. A generated derivation scrolls instead."""
    for formula in list(doctree.findall(nodes.math_block)):
        if not _is_generated(formula) and (wrapped := for_a_phone(formula.astext())):
            formula["classes"].append("long-formula")
            after = formula.parent.index(formula) + 1
            formula.parent.insert(after, nodes.raw("", wrapped, format="html"))


def _is_generated(node: nodes.Element | None) -> bool:
    return node is not None and ("tag_derivation" in node.get("classes", ()) or _is_generated(node.parent))


def keep_tags(app: Sphinx, doctree: nodes.document) -> None:
    """Stop Sphinx from wrapping a formula of several lines in ``split``, where it can have no number."""
    for formula in doctree.findall(nodes.math_block):
        if r"\tag" in formula.astext():
            formula.children[:] = [nodes.Text(formula.astext().replace(r"\\", r"\cr "))]


def mend_roles(app: Sphinx, name: str, template: str, context: dict[str, Any], doctree: Any) -> None:
    """Docutils marks a bibliography as a list, but not its entries as the list's items."""
    if "body" in context:
        context["body"] = context["body"].replace('role="doc-biblioentry"', 'role="listitem"')


def keep_stops(app: Sphinx, name: str, template: str, context: dict[str, Any], doctree: Any) -> None:
    """A browser would break the line between a formula and the full stop or comma after it."""
    if "body" in context:
        formula_and_stop = r'<span class="math[^"]*">[^<]*</span>[.,;:]'
        context["body"] = re.sub(formula_and_stop, r'<span class="unbroken">\g<0></span>', context["body"])


def prepare_docstring(app: Sphinx, kind: str, name: str, item: Any, options: Any, lines: list[str]) -> None:
    """Keep the API page short, and stop Napoleon from reading "The state: any value" as a type."""
    if kind in ("attribute", "property") and lines:
        lines[0] = f": {lines[0]}"
    if name.startswith(WITHOUT_EXAMPLES) and "Examples" in lines:
        del lines[lines.index("Examples") :]


def finish_site(app: Sphinx, error: Exception | None) -> None:
    """Write what the run and download buttons lead to, so that a plain ``jupyter-book build`` is complete."""
    if error is None and app.builder.name == "html" and app.config.add_notebooks:
        add_notebooks(Path(app.outdir), repository=app.config.repository, solutions=app.config.solutions)


def setup(app: Sphinx) -> dict[str, Any]:
    """Register the extension."""
    quieten_kernels()
    app.add_config_value("executed_notebooks", "", "env")  # A folder of freshly executed copies.
    app.add_config_value("repository", "", "env")
    app.add_config_value("solutions", True, "env")
    app.add_config_value("add_notebooks", True, "")
    app.add_directive("student-notebooks", StudentNotebooks)
    app.add_directive("worked-notebooks", WorkedNotebooks)
    app.connect("source-read", prepare_notebook)
    app.connect("autodoc-process-docstring", prepare_docstring, priority=400)
    app.connect("doctree-read", describe_figures)
    app.connect("doctree-read", wrap_formulas)
    app.connect("doctree-read", keep_tags)
    app.connect("html-page-context", mend_roles)
    app.connect("html-page-context", keep_stops)
    app.connect("build-finished", finish_site)
    app.connect("config-inited", lambda _, config: config.html_static_path.extend(STATIC))
    app.set_html_assets_policy("always")  # Sphinx cannot see the formulas inside a cell's HTML output.
    app.add_css_file("book.css", priority=900)
    app.add_css_file("display.css", priority=900)
    # Or Font Awesome would look for icons in each of the thousands of nodes that MathJax adds.
    app.add_js_file(None, body="window.FontAwesomeConfig = { observeMutations: false };")
    app.add_js_file("slider.js")
    app.add_js_file("launch.js")
    app.add_js_file("scrolling.js")
    return {"parallel_read_safe": True, "parallel_write_safe": True}
