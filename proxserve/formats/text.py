"""What the readers of text files share: each gets UTF-8, whatever the file was saved as."""

import codecs
import re
from collections.abc import Generator, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from charset_normalizer import from_bytes

from proxserve.errors import quote
from proxserve.formats.contents import COPY_BYTES, FileTooLarge, Source, UnreadableFile

LONGEST_LINE = 32 * 2**20

# UTF-32's mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950, 850)]
_LATIN_PAGES = ("cp1252", "cp1250", "cp850", "mac-roman")
_STRAY_SIGN = re.compile(r"\ufffd|[a-z]\w?(?:[^\w\x00-\x7f’–°·\s]|[¹²³¼½¾ŒŠŽŸÀ-ÖØ-Þƒˆ])+\w?[a-z]")
_FOREIGN_WORD = re.compile(rb"(?<![@-\xff])[@-\x7f]*+[\x80-\xff][0-9@-\xff]*+")
_MOST_JUDGED_WORDS = 2000


class Decoded(NamedTuple):
    source: Source
    """UTF-8 with no byte-order mark."""
    encoding: str
    warnings: list[str]


def marked_encoding(head: bytes) -> str | None:
    """By a byte-order mark, or by the zeros that UTF-16 has in every other byte of plain text."""
    if marked := next((name for mark, name in _MARKS.items() if head.startswith(mark)), None):
        return marked
    even, odd = (head[start:2000:2].count(0) / max(len(head[start:2000:2]), 1) for start in (0, 1))
    return None if max(even, odd) < 0.5 or min(even, odd) > 0.05 else "utf-16-le" if odd > even else "utf-16-be"


def as_utf8(source: Source) -> Decoded:
    with source.path.open("rb") as file:
        head = file.read(2000)
    encoding, warnings = source.options.encoding or marked_encoding(head) or "utf-8", []
    if codecs.lookup(encoding).name == "utf-8" and _is_utf8(source.path):
        is_marked = head.startswith(codecs.BOM_UTF8)
        return Decoded(_transcoded(source, "utf-8", "strict") if is_marked else source, "utf-8", [])
    errors = "strict"
    if encoding == "utf-8" and source.options.encoding is None:
        encoding, example = _guess(source.path)
        errors = "proxserve-cp1252" if encoding in ("utf-8", "cp1252") else errors
        page = "cp1252 where it is not UTF-8" if encoding == "utf-8" else encoding
        word = quote(example.decode(encoding, "proxserve-cp1252"))
        warnings.append(f"the file is not all UTF-8 and is read as {page}, which gives {word}; encoding overrides that")
    return Decoded(_transcoded(source, encoding, errors), encoding, warnings)


def _pieces(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while piece := file.read(COPY_BYTES):
            yield piece


def _is_utf8(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for piece in _pieces(path):
            if not piece.isascii() or decoder.getstate()[0]:
                decoder.decode(piece)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _guess(path: Path) -> tuple[str, bytes]:
    """A code page, and a word that shows whether it is right. Digits would drown the few words that tell."""
    words: dict[bytes, bool] = {}
    for piece in _pieces(path):
        if len(words) >= _MOST_JUDGED_WORDS and not all(words.values()):
            break
        for word in () if piece.isascii() else dict.fromkeys(_FOREIGN_WORD.findall(piece)):
            if not (is_utf8 := word.decode(errors="ignore").encode() == word) or len(words) < _MOST_JUDGED_WORDS:
                words[word[:200]] = is_utf8
    example = next((word for word, is_utf8 in words.items() if not is_utf8), b"")
    if 2 * sum(words.values()) >= len(words):
        return "utf-8", example
    sample = b" ".join(list(words)[:_MOST_JUDGED_WORDS])
    matches = from_bytes(sample, cp_isolation=_CODE_PAGES)
    best, high = matches.best(), sum(byte > 127 for byte in sample)
    if best and 2 * sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample))) > high:
        return best.encoding, example
    # Latin letters. On a few words the library cannot tell those code pages apart, but signs inside words can.
    strays = {page: len(_STRAY_SIGN.findall(sample.decode(page, "replace"))) for page in _LATIN_PAGES}
    page = min(strays, key=strays.__getitem__)
    return best.encoding if best and strays[page] else page, example


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    """Or, for the five bytes that it lacks, as Latin-1."""
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error("proxserve-cp1252", _as_cp1252)


def _transcoded(source: Source, encoding: str, errors: str) -> Source:
    decoder, path, line = codecs.getincrementaldecoder(encoding)(errors), source.scratch / "utf-8", 1
    piece, is_first = b"", True
    with path.open("wb") as file:
        try:
            for piece in _pieces(source.path):
                if is_first:  # UTF-8's mark can also stand before text that is read in a code page.
                    piece = piece.removeprefix(codecs.BOM_UTF8)
                text = decoder.decode(piece)
                file.write((text.removeprefix("\ufeff") if is_first else text).encode())
                line, is_first = line + text.count("\n"), False
            file.write(decoder.decode(piece := b"", final=True).encode())
        except UnicodeError as error:
            line += piece[: getattr(error, "start", 0)].decode(encoding, "replace").count("\n")
            raise UnreadableFile(f"line {line} is not valid {encoding}; give the right one as encoding") from None
    return replace(source, path=path)


def lines_of(path: Path) -> Generator[str, None, None]:
    """With any line ends."""
    with path.open(encoding="utf-8", newline="") as file:
        number = 0
        while line := file.readline(LONGEST_LINE):
            number += 1
            if len(line) == LONGEST_LINE:
                raise FileTooLarge(f"line {number} is longer than the limit of {LONGEST_LINE:,} characters")
            yield line
