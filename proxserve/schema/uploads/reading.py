"""How a file is to be read, and how it was."""

import codecs
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from proxserve.errors import quote, refusal
from proxserve.schema.base import Reply, Request

LONGEST_FILENAME = 255

FileFormat = Literal["npy", "npz", "csv", "libsvm", "mtx", "mat", "mps", "xlsx", "parquet"]
DecimalMark = Literal[".", ","]
_FORMAT_NAMES = {"tsv": "csv", "qps": "mps", "svm": "libsvm"}
_MARK_NAMES = {"comma": ",", "point": ".", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "}
_NO_CHARACTER_SETS = ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "utf-7", "undefined", "charmap")


class ReadOptions(Request):
    """An upload's query string, and the keywords of `Files.add`. What is left out is detected."""

    filename: Annotated[str, Field(max_length=LONGEST_FILENAME)] | None = None
    """A label for the dataset, and a hint at its format."""
    format: FileFormat | None = None
    """Overrides recognition by content."""
    encoding: Annotated[str, Field(max_length=40, examples=["cp1250"])] | None = None
    """Of a text file."""
    separator: Annotated[str, Field(min_length=1, max_length=10, examples=[";"])] | None = None
    """Between the cells of a text table. A space stands for any run of spaces and tabs."""
    decimal: DecimalMark | None = None
    thousands: Literal[",", ".", " ", "'", "none"] | None = None
    """The mark between groups of digits."""
    sheet: Annotated[str, Field(max_length=200)] | None = None
    """A workbook's sheet, by name."""
    skip_rows: Annotated[int, Field(ge=0, le=10**6)] | None = None
    """The lines above a table's first row or header, blank ones included."""
    header: bool | None = None
    """Whether a table's first row names the columns."""
    index: bool | None = None
    """Whether a table's first column labels the rows, and is no data."""
    totals: bool | None = None
    """Whether a table's last row adds up the others, and is left out."""

    @property
    def decimal_mark(self) -> DecimalMark | None:
        implied: dict[str | None, DecimalMark] = {",": ".", ".": ","}
        return self.decimal or implied.get(self.thousands)

    @field_validator("format", mode="before")
    @classmethod
    def _by_any_name(cls, name: Any) -> Any:
        return _FORMAT_NAMES.get(name.lower(), name.lower()) if isinstance(name, str) else name

    @field_validator("separator", "decimal", "thousands", mode="before")
    @classmethod
    def _spelt_out(cls, mark: Any) -> Any:
        return _MARK_NAMES.get(mark, mark) if isinstance(mark, str) else mark

    @field_validator("separator")
    @classmethod
    def _can_separate(cls, separator: str | None) -> str | None:
        if separator and any(
            mark.isalnum() or mark in '"\r\n\0' or not (mark.isprintable() or mark.isascii()) for mark in separator
        ):
            raise refusal("separator should be punctuation other than a quote, or tab, or space")
        return separator

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")  # Refuses codecs that are not for text.
            if name is None or codecs.lookup(name).name not in _NO_CHARACTER_SETS:
                return name and codecs.lookup(name).name
        except (LookupError, ValueError):
            pass
        raise refusal(f"there is no encoding {quote(name)}; give a name such as utf-16, cp1252 or shift_jis")

    @model_validator(mode="after")
    def _marks_differ(self) -> Self:
        if self.decimal and self.decimal == self.thousands:
            raise refusal("decimal and thousands cannot be the same mark", "thousands")
        return self


class Detected(Reply):
    """The options with which a file was read. Null where one does not apply."""

    encoding: str | None = None
    separator: str | None = None
    decimal: DecimalMark | None = None
    thousands: str | None = None
    sheet: str | None = None
    skip_rows: int | None = None
    header: bool | None = None
    index: bool | None = None
    totals: bool | None = None
