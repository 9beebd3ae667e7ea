"""Sending output to Jupyter, which need not be installed."""

import html
import sys
from typing import Any

__all__ = ["caption_html", "escape", "notebook", "publish"]


def notebook() -> Any:
    """Return the IPython shell if it can show rich output, and otherwise None."""
    ipython = sys.modules.get("IPython")
    shell = ipython.get_ipython() if ipython else None
    return shell if hasattr(shell, "kernel") else None


def publish(bundle: dict[str, str], metadata: dict[str, object] | None = None) -> None:
    """Show one output, given in several MIME types; without a notebook, print its plain text."""
    if shell := notebook():
        sys.stdout.flush()
        shell.display_pub.publish(data=bundle, metadata=metadata or {})
    else:
        print(bundle["text/plain"])


def escape(text: str) -> str:
    """Make text inert in HTML. MathJax does not pair delimiters that lie in different elements."""
    return html.escape(text).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def caption_html(caption: str) -> str:
    """Return the paragraph that stands under a figure or a table."""
    return f'<p class="rk-caption"><em>{escape(caption)}</em></p>'
