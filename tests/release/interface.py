"""List the package's public names, each with its signature.

At a release, run this file with that release's commit as its argument, to record it in interfaces/.
"""

import ast
import importlib
import inspect
import json
import sys
from pathlib import Path

RECORDS = Path(__file__).with_name("interfaces")


def signature(item):
    """Each parameter as 'name', 'name=' or 'name=default', with the markers /, * and **."""
    try:
        parameters = inspect.signature(item).parameters.values()
    except (TypeError, ValueError):
        return None
    listed = []
    for p in parameters:
        plain = isinstance(p.default, bool | int | float | str | None)
        default = "" if p.default is p.empty else f"={p.default!r}" if plain else "="
        marker = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**", p.KEYWORD_ONLY: ":"}.get(p.kind, "")
        listed.append(f"{marker}{p.name}{default}")
    return " ".join(listed)


def _defined(module):
    for node in ast.parse(Path(module.__file__).read_text(encoding="utf-8")).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                yield from (n.id for n in ast.walk(target) if isinstance(n, ast.Name))


def current():
    import reliabkit

    root, found = Path(reliabkit.__file__).parent, {}
    for file in sorted(root.rglob("*.py")):
        parts = file.relative_to(root.parent).with_suffix("").parts
        parts = parts[:-1] if parts[-1] == "__init__" else parts
        if "solvers" in parts or any(part.startswith("_") for part in parts):
            continue
        module = importlib.import_module(".".join(parts))
        names = found[module.__name__] = {}
        for name in sorted({*_defined(module), *getattr(module, "__all__", ())}):
            if name.startswith("_"):
                continue
            item = getattr(module, name)
            ours = str(getattr(item, "__module__", "")).startswith("reliabkit")
            names[name] = signature(item) if ours and callable(item) else None
            for member in dir(item) if ours and inspect.isclass(item) else ():
                if not member.startswith("_") and not hasattr(Exception, member) and not hasattr((), member):
                    method = getattr(item, member)
                    names[f"{name}.{member}"] = signature(method) if inspect.isroutine(method) else None
    return found


if __name__ == "__main__":
    record = json.dumps(current(), indent=1, ensure_ascii=False)
    (RECORDS / f"{sys.argv[1]}.json").write_text(record + "\n", encoding="utf-8")
