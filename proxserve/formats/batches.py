"""Text files of one record to a line, in batches for polars to convert."""

from collections.abc import Iterable, Iterator

import polars as pl

from proxserve.errors import quote
from proxserve.formats.contents import UnreadableFile

BATCH_CHARACTERS = 8 * 2**20


def batches_of(lines: Iterable[str], first_line: int = 1) -> Iterator[pl.DataFrame]:
    """At least one, with the columns `line` (its number) and `text`."""

    def frame() -> pl.DataFrame:
        return pl.DataFrame({"text": batch}, schema={"text": pl.String}).with_row_index("line", first_line)

    batch: list[str] = []
    characters = 0
    for line in lines:
        if characters >= BATCH_CHARACTERS:
            yield frame()
            batch, characters, first_line = [], 0, first_line + len(batch)
        batch.append(line)
        characters += len(line) + 50  # What a string costs beyond its text.
    yield frame()


def refuse_first(file_format: str, words: pl.DataFrame, wrong: pl.Expr, cause: str) -> None:
    """`words` has the columns `line` and `word`."""
    found = words.filter(wrong)
    if found.height:
        raise UnreadableFile(f"read as {file_format}, line {found['line'][0]}: {quote(found['word'][0])} {cause}")
