"""What was read, and the server's advice, in the terms of the command line."""

import re

from proxserve.schema.uploads.datasets import Dataset
from service.commands.terminal import counted

MOST_ARRAYS_NAMED = 8

_SWITCH = re.compile(r"\??\b(header|index|totals)=(true|false)\b")
_SETTING = re.compile(r"\??\b(format|encoding|separator|decimal|thousands|skip_rows|sheet)=")
_UNUSABLE_COLUMN = re.compile("(not a number|is missing); the column cannot be used")
_PHRASES = {
    '"missing": "drop_rows"': "--missing drop_rows",
    '"one_hot": true': "--one-hot",
    '"one_hot"': "--one-hot",
    '"exclude"': "--exclude",
    "decimal overrides": "--decimal overrides",
    "path.min_ratio": "--min-ratio",
}


def in_flags(message: str) -> str:
    message = _SWITCH.sub(lambda match: f"--{'' if match[2] == 'true' else 'no-'}{match[1]}", message)
    message = _SETTING.sub(lambda match: f"--{match[1].replace('_', '-')}=", message)
    for phrase, flag in _PHRASES.items():
        message = message.replace(phrase, flag)
    return message


def telling_warnings(dataset: Dataset) -> list[str]:
    """Text or a gap is either what the flags provide for, or refused in a moment."""
    return [in_flags(warning) for warning in dataset.warnings if not _UNUSABLE_COLUMN.search(warning)]


def describe_dataset(dataset: Dataset) -> str:
    shapes = {name: array.shape for name, array in dataset.arrays.items()}
    if dataset.columns is not None:
        contents = f"{counted(shapes['table'][0], 'row')} and {counted(len(dataset.columns), 'column')}"
    elif dataset.format == "mps":
        contents = f"{counted(shapes['q'][0], 'variable')} and {counted(shapes.get('A', [0])[0], 'constraint')}"
    else:
        sizes = [f"{name} {' × '.join(f'{size:,}' for size in shape or [1])}" for name, shape in shapes.items()]
        contents = ", ".join(sizes[:MOST_ARRAYS_NAMED]) + (", …" if len(sizes) > MOST_ARRAYS_NAMED else "")
    detected = {} if dataset.detected is None else dataset.detected.model_dump()
    found = {name: value for name, value in detected.items() if value or (name, value) == ("header", False)}
    settings = ", ".join(f"{name.replace('_', '-')} {_spelt(value)}" for name, value in found.items())
    return f"{dataset.format} with {contents}" + (f" ({settings})" if settings else "")


def _spelt(value: object) -> str:
    return ("yes" if value else "no") if isinstance(value, bool) else repr(value)
