"""The catalog as the page docs/reference.md. `make docs` writes it, and a test holds the two together."""

import json
from collections.abc import Iterable

from proxserve.schema.limits import Limits
from service.catalog.entries import Entry, FieldEntry, build_catalog


def reference_page() -> str:
    catalog = build_catalog(Limits())
    sections = [
        "# Reference",
        "`make docs` writes this page from `GET /v1/catalog`, which also has a runnable example of every entry.\n"
        "Fields in bold are required. [Composite problems](composite.md) explains how the parts fit together.",
        "## Kinds",
        _table(
            ("`kind`", "Problem", "Fields"), ((f"`{kind.name}`", kind.formula, _names(kind)) for kind in catalog.kinds)
        ),
        "## Terms",
        "A term means weight · f(z), where z = A·x[indices] − b and its `type` names f.",
        _table(("Field", "Meaning"), ((_name(field), field.description or "") for field in catalog.term_fields)),
        "## Functions",
        _table(("`type`", "f(z)", "Fields"), map(_row, catalog.functions)),
        "## Operators",
        _table(("`operator`", "Meaning", "Fields"), map(_row, catalog.operators)),
        "## Losses of a glm",
        _table(("`loss`", "Of z = aᵀx + c", "Fields"), map(_row, catalog.losses)),
        "## Penalties of a glm",
        _table(("`type`", "Times λ", "Fields"), map(_row, catalog.penalties)),
        "## Methods",
        _table(
            ("`method`", "Iteration", "Aliases"),
            (
                (f"`{method.name}`", method.formula, ", ".join(f"`{alias}`" for alias in method.aliases))
                for method in catalog.methods
            ),
        ),
    ]
    return "\n\n".join(sections) + "\n"


def _name(field: FieldEntry) -> str:
    if field.required:
        return f"**`{field.name}`**"
    return f"`{field.name}`" + ("" if field.default is None else f" = {json.dumps(field.default).removesuffix('.0')}")


def _names(entry: Entry) -> str:
    return ", ".join(map(_name, entry.fields))


def _row(entry: Entry) -> tuple[str, str, str]:
    described = (_name(field) + (f": {field.description}" if field.description else "") for field in entry.fields)
    return f"`{entry.name}`", entry.formula, "<br>".join(described)


def _table(header: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = header, len(header) * ("---",), *rows
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |" for cells in lines)


if __name__ == "__main__":
    print(reference_page(), end="")
