"""A table as people save it reads like the clean one, or says why not."""

import datetime
import io
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import proxserve
from proxserve.formats.contents import Source, UnreadableFile
from proxserve.formats.reading import read_file
from proxserve.formats.tables import csv, parquet, quick, workbook
from proxserve.schema.limits import Limits
from proxserve.schema.uploads.reading import ReadOptions
from tests.support.api import saved

TABLES = {
    "measurements": pd.DataFrame(
        {
            "name": ["Ada", "Bö", "Zoë", "Di"],
            "Größe": [1.5, -2.25, 3.0, 0.125],
            "income": [12345.5, 1200.0, 987654.25, 15.0],
            "count": [1234, 7, 56000, 3],
        }
    ),
    "ratings": pd.DataFrame(
        {"user": ["José", "u2", "u2", "u3"], "item": [1001, 20, 1001, 7], "rating": [4.5, 3.0, 0.5, 5.0]}
    ),
}


def read(content, reader=None, **options):
    """`reader` skips the child process."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "upload")).write_bytes(content.encode() if isinstance(content, str) else content)
        source = Source(path, Path(folder), Limits(), ReadOptions(**options))
        return reader(source) if reader else read_file(source)[1]


def columns_of(contents):
    table, values = contents.table, contents.arrays["table"]
    return {
        name: table.text[name] if name in table.text and name in table.flaws else values[:, at].tolist()
        for at, name in enumerate(table.names)
        if name not in table.hidden
    }


def grouped(frame, thousands, decimal):
    marks = str.maketrans({",": thousands, ".": decimal, "-": "−"})
    return frame.map(lambda cell: cell if isinstance(cell, str) else f"{cell:,}".translate(marks))


def text(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def below(top, **options):
    return lambda frame: top + text(frame, **options)


TEXT_FORMS = {
    **{
        code: lambda frame, code=code: text(frame).encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "latin-1")
    },
    "Excel's Unicode text": lambda frame: text(frame, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "CR": lambda frame: text(frame, lineterminator="\r"),
    "mixed line ends": lambda frame: text(frame).replace("\n", "\r\n", 2).rstrip(),
    **{f"separated by {mark!r}": lambda frame, mark=mark: text(frame, sep=mark) for mark in ";\t| "},
    "double colons": lambda frame: text(frame).replace(",", "::"),
    "aligned": lambda frame: frame.to_string(index=False),
    "aligned, with an index": lambda frame: frame.to_string(),
    "decimal commas": lambda frame: text(frame, sep=";", decimal=","),
    "decimal commas, tabs": lambda frame: text(frame, sep="\t", decimal=","),
    "decimal commas, spaces": lambda frame: text(frame, sep=" ", decimal=","),
    "decimal commas, quoted": lambda frame: text(frame, decimal=","),
    "1,234.5": lambda frame: text(grouped(frame, ",", ".")),
    "1,234.5, tabs": lambda frame: text(grouped(frame, ",", "."), sep="\t"),
    "1.234,5": lambda frame: text(grouped(frame, ".", ","), sep=";"),
    "1 234,5": lambda frame: text(grouped(frame, " ", ","), sep=";"),
    "1 234,5, no-break": lambda frame: text(grouped(frame, "\u202f", ","), sep=";"),
    "1'234.5": lambda frame: text(grouped(frame, "'", "."), sep=";"),
    "a title": below("Survey 2024\n"),
    "a title with a comma": below("Survey, first wave\n\n"),
    "a padded title": below("Survey 2024;;;\n;;;\n", sep=";", decimal=","),
    "export details": below('Report "Q1"\nExported,2024-01-31\nRows,4\n\n'),
    "comments": below("# made by a script\n# in 2024, on 3 machines\n"),
    "group names": below("who,what,\n"),
    "sep=": below("sep=;\n", sep=";"),
    "blank rows": lambda frame: "\n" + text(frame).replace("\n", "\n \n,,\n"),
    "an index": lambda frame: text(frame, index=True),
    "an index saved twice": lambda frame: text(frame, index=True, index_label="Unnamed: 0"),
    "R's row names": lambda frame: text(frame, index=True, index_label=False, sep=" ", quoting=2),
    "stray spaces": lambda frame: text(frame).replace(",", " , ").replace("\n", "\u00a0\n"),
    "a separator after each row": lambda frame: text(frame.head(0)) + text(frame, header=False).replace("\n", ",\n"),
    "totals": lambda frame: text(frame) + ",".join(["Total", *map(str, frame.iloc[:, 1:].sum())]),
}


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("form", TEXT_FORMS)
def test_a_saved_form_reads_like_the_clean_table_and_as_it_reports(form, table):
    content, expected = TEXT_FORMS[form](TABLES[table]), TABLES[table].to_dict("list")
    assert columns_of(contents := read(content)) == expected
    assert columns_of(read(content, **contents.detected.model_dump())) == expected


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"sep": " "}])
@pytest.mark.parametrize("title", ["", "Survey\n"])
def test_with_no_header_no_row_is_lost(table, options, title):
    contents = read(title + text(TABLES[table], header=False, **options))
    assert list(columns_of(contents).values()) == list(TABLES[table].to_dict("list").values())
    assert any("header=true" in warning for warning in contents.warnings)


def book(*sheets):
    made = openpyxl.Workbook()
    made.remove(made.active)
    for number, rows in enumerate(sheets):
        sheet = made.create_sheet(f"Sheet {number}")
        for row in rows:
            sheet.append(row)
    return saved(made.save)


def rows_of(frame):
    return [list(frame.columns), *frame.astype(object).to_numpy().tolist()]


BOOK_FORMS = {
    "plain": lambda frame: book(rows_of(frame)),
    "an index": lambda frame: saved(frame.to_excel),
    "away from the corner": lambda frame: saved(frame.to_excel, startrow=3, startcol=2, index=False),
    "a title": lambda frame: book([["Survey 2024"], ["Rows", 4], [], *rows_of(frame)]),
    "a title to the left": lambda frame: book([["Survey"], *([None, *row] for row in rows_of(frame))]),
    "blank rows": lambda frame: book([row for each in rows_of(frame) for row in (each, [" "])]),
    "notes first": lambda frame: book([["Read me"], ["Version", 2]], rows_of(frame), []),
    "numbers as text": lambda frame: book(rows_of(frame.astype(str))),
    "1.234,5 as text": lambda frame: book(rows_of(grouped(frame, ".", ","))),
    "one row as text": lambda frame: book(
        [*rows_of(frame)[:2], rows_of(grouped(frame, "", ","))[2], *rows_of(frame)[3:]]
    ),
    "stray spaces": lambda frame: book(rows_of(frame.rename(columns=" {} ".format))),
    "totals": lambda frame: book([*rows_of(frame), ["Total", *frame.iloc[:, 1:].sum()]]),
}


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("form", BOOK_FORMS)
def test_a_workbook_reads_like_the_clean_table_and_as_it_reports(form, table):
    content, expected = BOOK_FORMS[form](TABLES[table]), TABLES[table].to_dict("list")
    assert columns_of(contents := read(content, workbook.read_sheet)) == expected
    assert columns_of(read(content, workbook.read_sheet, **contents.detected.model_dump())) == expected


def test_a_workbooks_numbers_are_exact_and_its_dates_are_no_numbers():
    rows = [
        ["x", "when", "text"],
        [1.234, datetime.date(2024, 1, 31), "1,5"],
        [1e-12 / 4, datetime.date(2024, 2, 1), 2],
    ]
    assert columns_of(read(book(rows), workbook.read_sheet)) == {
        "x": [1.234, 1e-12 / 4],
        "when": ["2024-01-31", "2024-02-01"],
        "text": [1.5, 2],
    }


def test_a_workbook_that_claims_billions_of_cells_is_refused():
    made = openpyxl.Workbook()
    made.active["A1"] = made.active["XFD1048576"] = 1
    with pytest.raises(UnreadableFile):
        read(saved(made.save))


def test_a_workbook_that_expands_past_the_limit_is_refused(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "bomb", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(10**6))
    with pytest.raises(proxserve.InvalidInput, match="expands past the limit"):
        proxserve.Files(Limits(max_upload_bytes=10**5)).add(path)


def test_parquet_keeps_names_text_gaps_and_long_ids():
    columns = {"x": [1.5, None], "id": [2**53 + 1, 5], "kind": pl.Series(["a", "b"], dtype=pl.Categorical)}
    frame = pl.DataFrame(columns | {"on": [True, False], "list": [[1], [2]], "__index_level_0__": [7, 9]})
    contents = read(saved(frame.write_parquet), parquet.read_columns)
    assert list(columns_of(contents)) == ["x", "id", "kind", "on"]
    assert (columns_of(contents)["on"], columns_of(contents)["kind"]) == ([1, 0], ["a", "b"])
    assert contents.table.text["id"] == [str(2**53 + 1), "5"]
    assert contents.table.flaws["x"] == "row 2 of column 'x' is missing"
    with pytest.raises(UnreadableFile, match="damaged"):
        read(saved(frame.write_parquet)[:-9], parquet.read_columns)


READINGS = {
    "y\n1,5\n2,25\n": {"y": [1.5, 2.25]},
    "1,5\n2\n": {"column_1": [1.5, 2]},
    "1,5\n2,25\n": {"column_1": [1, 2], "column_2": [5, 25]},
    "Title\nSecond title\nx1,x2\n1,5\n2,25\n": {"x1": [1, 2], "x2": [5, 25]},
    "Made,today\nRows,2\n\nname,y\nAda,1\nBo,2\n": {"name": ["Ada", "Bo"], "y": [1, 2]},
    "Title\ny\n1\n2\n": {"y": [1, 2]},
    "# a b\n1.0 2.0\n3.0 4.0\n": {"a": [1, 3], "b": [2, 4]},
    "1.234,5.678\n2.345,6.789\n": {"column_1": [1.234, 2.345], "column_2": [5.678, 6.789]},
    "a;b\n1,234;5,678\n": {"a": [1.234], "b": [5.678]},
    'a,b\n"1,234",5\n"12,34,567",6\n': {"a": [1234, 1234567], "b": [5, 6]},
    "country,2020,2021\nChad,1.5,2\nPeru,3,4\n": {"country": ["Chad", "Peru"], "2020": [1.5, 3], "2021": [2, 4]},
    ",101,205\n7,1,2\n9,3,4\n": {"101": [1, 3], "205": [2, 4]},
    ",x\n0.5,1\n1.5,2\n": {"column_1": [0.5, 1.5], "x": [1, 2]},
    "u1,i1,1\nu2,i1,5\n": {"column_1": ["u1", "u2"], "column_2": ["i1", "i1"], "column_3": [1, 5]},
    "x;a;b\n1,78;red;u0\n0,84;red;u1\n": {"x": [1.78, 0.84], "a": ["red", "red"], "b": ["u0", "u1"]},
    "red,\nblue,1\nred,2\nred,3\n": {"column_1": ["red", "blue", "red", "red"], "column_2": [np.nan, 1, 2, 3]},
    "kind\ncat\ndog\n": {"kind": ["cat", "dog"]},
    "city\tx\nNew York\t1\nRio Grande\t2\nSan José\t3\n": {
        "city": ["New York", "Rio Grande", "San José"],
        "x": [1, 2, 3],
    },
    "on,y\nTRUE,1\nFalse,2\n": {"on": [1, 0], "y": [1, 2]},
    "ip,y\n10.100.200.100,1.234\n10.0.0.1,2.345\n10.0.0.2,3.456\n": {
        "ip": ["10.100.200.100", "10.0.0.1", "10.0.0.2"],
        "y": [1.234, 2.345, 3.456],
    },
    'note,y\n"two\nlines; 1,5",1\n5" disk,2\n': {"note": ["two\nlines; 1,5", '5" disk'], "y": [1, 2]},
    "shop,y\nTotal,1\nShell,2\nTotal Energies,7\n": {"shop": ["Total", "Shell", "Total Energies"], "y": [1, 2, 7]},
}


@pytest.mark.parametrize("content", READINGS)
def test_a_table_that_could_be_misread(content):
    np.testing.assert_equal(columns_of(read(content)), READINGS[content])


@pytest.mark.parametrize(
    ("content", "point", "comma"), [("a\tb\n1,234\t5\n", 1234, 1.234), ("a;b\n1.234;5\n", 1.234, 1234)]
)
def test_a_number_that_nothing_decides_is_not_guessed(content, point, comma):
    assert "row 1 of column 'a'" in (flaw := read(content).table.flaws["a"])
    assert "decimal=" in flaw
    assert [columns_of(read(content, decimal=mark))["a"] for mark in ".,"] == [[point], [comma]]


def test_a_decimal_comma_far_down_decides_the_rows_above():
    contents = read("a\tb\n" + "1.234\t1\n" * 500 + "2\t0,5\n")
    assert (contents.arrays["table"][0, 0], contents.detected.thousands) == (1234, ".")


def test_a_cell_in_the_other_notation_is_reported():
    assert read("a;b\n1,5;1\n2.5;2\n3,5;3\n").table.flaws == {"a": "row 2 of column 'a' is '2.5', not a number"}


@pytest.mark.parametrize(
    ("content", "cause"),
    [("a,b\n1,5,2,5\n3,5,4,5\n", "line 2 has 4 fields"), ("a,b\n1,5,2\n1,5,3\n", "line 2 has 3 fields")],
)
def test_decimal_commas_without_quotes_are_refused(content, cause):
    with pytest.raises(UnreadableFile, match=cause):
        read(content)


@pytest.mark.parametrize(
    ("code_page", "names"),
    [
        ("cp1251", ["Возраст", "Заработная плата", "Город проживания"]),
        ("cp1250", ["Wysokość", "Łączna długość", "Miejscowość", "Źródło", "Prędkość"]),
        ("cp1253", ["Ηλικία", "Εισόδημα", "Πόλη κατοικίας"]),
        ("cp932", ["年齢", "データの種類", "お名前"]),
        ("cp850", ["Größe", "Gebühr", "Länge"]),
        ("cp1252", ["Température °C", "Prix €", "Année"]),
    ],
)
def test_a_code_page_is_detected_and_reported(code_page, names):
    contents = read(f"{';'.join(names)}\n{';'.join('1' * len(names))}\n".encode(code_page))
    assert (contents.table.names, contents.detected.encoding) == (names, code_page)
    assert code_page in contents.warnings[0]


def test_a_stray_byte_does_not_spoil_the_rest_and_a_wrong_encoding_is_located():
    content = "Größe,name\n1,Zoë\n".encode() + "2,José\n".encode("cp1252")
    assert columns_of(read(content)) == {"Größe": [1, 2], "name": ["Zoë", "José"]}
    with pytest.raises(UnreadableFile, match="line 3 is not valid utf-8"):
        read(content, encoding="utf-8")


def test_a_stray_byte_at_the_very_end_is_kept():
    content = "Größe,name\n1,Zoë\n".encode() + "2,José".encode("cp1252")
    assert columns_of(read(content))["name"] == ["Zoë", "José"]


def test_a_byte_order_mark_before_a_code_page_is_no_part_of_a_name():
    content = "size,name\n".encode("utf-8-sig") + "1,Zoë\n2,José\n".encode("cp1252")
    assert columns_of(read(content)) == {"size": [1, 2], "name": ["Zoë", "José"]}


def outcome(content):
    try:
        contents = read(content, separator=content[1], header=True, skip_rows=0)
    except UnreadableFile as error:
        return str(error)
    table = contents.table
    words = {name: table.text.get(name) for name in table.flaws if "not a number" in table.flaws[name]}
    words["b"] = table.text.get("b")
    return repr(contents.arrays["table"].tolist()), table.flaws, words, contents.warnings


CELLS = [
    "1",
    "-2.5",
    "1e3",
    "007",
    "",
    " ",
    "NA",
    "x",
    " 3 ",
    '"4"',
    '"a,b"',
    '"a\nb"',
    ' "c"',
    '5"',
    '""',
    '"1,5"',
    "inf",
    "1;234",
    "+7",
    "9007199254740993",
]
ROWS = st.lists(st.sampled_from(["1.5", "2.5"]) | st.sampled_from(CELLS), min_size=3, max_size=3) | st.lists(
    st.sampled_from(CELLS), max_size=4
)


@settings(max_examples=150)
@example([["1", "1"], ["1", "1", "1", ""]], "\n", 30, ",.")
@given(
    st.lists(ROWS, max_size=4),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.integers(30, 200),
    st.sampled_from([",.", ";,"]),
)
def test_polars_and_the_standard_library_agree(rows, end, piece, marks):
    content = end.join(["a,b,c", *["0.5,1,2.5", "NA,2,2.5"] * 6, *map(",".join, rows)])
    content = content.translate(str.maketrans(",.;", marks + "."))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(csv, "SAMPLE_ROWS", 5)
        slow = outcome(content)
        patch.setattr(quick, "FEWEST_BYTES", 0)
        patch.setattr(csv, "PIECE_BYTES_PER_COLUMN", 0)
        patch.setattr(csv, "PIECE_BYTES", piece)
        assert outcome(content) == slow


def test_a_large_table_is_exact_and_a_late_fault_is_located(monkeypatch):
    monkeypatch.setattr(csv, "PIECE_BYTES", 2**17)
    values, file = np.random.default_rng(0).standard_normal((8000, 4)), io.BytesIO()
    np.savetxt(file, values, header="a b c d")
    np.testing.assert_array_equal(read(file.getvalue()).arrays["table"], values)
    with pytest.raises(UnreadableFile, match="line 8002 has 3 fields"):
        read(file.getvalue() + b"1 2 3\n" + b"1 2 3 4\n" * 20_000)
