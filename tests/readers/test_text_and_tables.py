import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexsan_lab.errors import InputError
from flexsan_lab.readers.table import read_table
from flexsan_lab.readers.text import read_text
from flexsan_lab.runs.frames import open_run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends_give_one_text(tmp_path, encoding, ending):
    text = "name: Tromsø\n\nues: 3\n"
    (tmp_path / "f").write_bytes(text.replace("\n", ending).encode(encoding))
    assert read_text(tmp_path / "f") == text


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("a\nTromsø".encode("cp1252"), "line 2.*code page"),
        (gzip.compress(b"a", mtime=0), "gzip"),
        (b"PK\x03\x04", "workbook"),
        (bytes(range(256)), "binary"),
        ("abc".encode("utf-16")[:-1], "broken UTF-16"),
        (b"x" * 1001, "larger than"),
    ],
)
def test_what_is_not_text_is_named(tmp_path, data, cause):
    (tmp_path / "f").write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "f", max_bytes=1000)


def test_a_missing_file_and_a_folder(tmp_path):
    for path, cause in ((tmp_path / "none", "no such file"), (tmp_path, "is a folder")):
        with pytest.raises(InputError, match=cause):
            read_text(path)


def rtts(folder, text):
    (folder / "t.csv").write_text(text, encoding="utf-8")
    return read_table(folder / "t.csv", ["ues", "rtt_ms"]).numbers("rtt_ms")


@pytest.mark.parametrize(
    "text",
    [
        "ues,rtt_ms\n1,26.5\n2,1.234\n3,\n",
        "UEs;RTT (ms)\n1;26,5\n2;1,234\n3;NA\n",
        "sep=;\nues;rtt_ms;\n1;26.5;\n2;1.234;\n3;;\n",
        'ues,rtt_ms\n1,"26,5"\n2,"1,234"\n3,-\n',
        "Sweep of Monday\t\n\n ues \trtt_ms\n1\t 26.5\n\t\n\n2\t1.234\nues\trtt_ms\n3\t\n",
    ],
)
def test_saved_forms_give_the_clean_result(tmp_path, text):
    assert rtts(tmp_path, text) == [26.5, 1.234, None]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ues;rtt_ms\n1;1,234\n", "line 2, column 'rtt_ms'.*ambiguous"),
        ("ues;rtt_ms\n1;26,5\n2;1.234\n", "line 3.*ambiguous"),
        ("ues,rtt_ms\n1,26,5\n", "line 2: 3 cells"),
        ("ues,rtt_ms\n1\n", "line 2: 1 cells"),
        ("ues,rtt_ms\n\n1,26 ms\n", "line 3.*not a number"),
        ("ues,rtt_ms\n1,1e999\n", "too large"),
        ('ues,rtt_ms\n1,"2\n2,3\n', "line 2.*quotation"),
        ("ues,rtt\n1,2\n", "no column named rtt_ms"),
        ("ues,rtt_ms,RTT_ms\n", "given twice"),
        ("\n", "empty"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        rtts(tmp_path, text)


@given(st.lists(st.floats(0, 1e7), min_size=1, max_size=8), st.sampled_from([",.", ";,", "\t,", ";."]), st.booleans())
def test_numbers_survive_any_locale(tmp_path_factory, values, style, grouped):
    delimiter, mark = style
    cells = [
        f"{value:_.2f}".replace(".", mark).replace("_", ("." if mark == "," else ",") * grouped) for value in values
    ]
    text = f"ues{delimiter}rtt_ms\n" + "".join(f'1{delimiter}"{cell}"\n' for cell in cells)
    assert rtts(tmp_path_factory.mktemp("table"), text) == [float(f"{value:.2f}") for value in values]


def test_what_a_table_of_measurements_holds_beyond_the_known_columns_is_named(tmp_path):
    table = tmp_path / "rows.csv"
    table.write_text("split,ues,rtt_ms,cpu,shaper\n0,1,25,40,netem\n#2,1,115,38,netem\n")
    columns, lines = open_run(table).notes
    assert "ignored: cpu." in columns and "starting with # are ignored: 3" in lines
