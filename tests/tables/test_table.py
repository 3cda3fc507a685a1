"""How files are opened, and their tables found."""

import csv
import io
import random
from datetime import date, timedelta

import pytest

from ratesfw.files.tables import TableOptions, limits, read_table
from ratesfw.foundation.errors import FileError

COLUMNS = {"id": ["trade id"], "start_date": [], "notional": [], "strike": []}


def read(path, **options):
    return read_table(path, COLUMNS, ["id", "notional"], TableOptions(**options)).rows


def trades(path, **options):
    rows = read(path, **options)
    return [(row.text("id"), row.date("start_date"), row.number("notional"), row.rate("strike")) for row in rows]


def random_trades(rng):
    ids = ["a, b", 'say "x"', "semi;colon", "Société", "plain"]
    return [("first", date(2024, 3, 19), 2500000.5, 0.04125)] + [
        (
            f"{rng.choice(ids)} {n}",
            date(2000, 1, 1) + timedelta(rng.randrange(20000)),
            float(rng.randrange(-(10 ** rng.randrange(1, 10)), 10 ** rng.randrange(1, 10))),
            rng.randrange(-1000, 9000) / 100000,
        )
        for n in range(rng.randrange(12))
    ]


@pytest.mark.parametrize("seed", range(150))
def test_any_way_of_saving_text_reads_back(saved, seed):
    rng = random.Random(seed)
    expected = random_trades(rng)
    mark, group = rng.choice([(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", "\xa0")])
    dates = rng.choice(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y", "%Y%m%d", "%B %d, %Y"])
    scale, in_cell, in_header = rng.choice([(1, "", ""), (100, "%", ""), (100, "", " (%)"), (1e4, " bp", "")])
    case, pad = rng.choice([str.upper, str.title, str]), rng.choice(["", " "])
    marks = str.maketrans({".": mark, ",": group})
    rows = [[case(name) for name in ("trade-id", "start date", "notional", f"strike{in_header}", "notes")]]
    for name, start, notional, strike in expected:
        numbers = [f"{notional:,.1f}".removesuffix(".0"), f"{strike * scale:.6g}{in_cell}"]
        rows.append([name, start.strftime(dates), *(number.translate(marks) for number in numbers), "a; b"])
    order = rng.sample(range(5), 5)
    rows = [[pad + row[n] + pad for n in order] for row in rows]
    rows.insert(rng.randrange(len(rows)), rng.choice([[], [""] * 5]))
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=rng.choice(",;\t|"),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
        quoting=rng.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
    )
    writer.writerows(rng.choice([[], [["Book, as of today"], []]]) + rows)
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
    assert trades(saved(text.getvalue(), encoding)) == expected


@pytest.mark.parametrize("seed", range(10))
def test_any_way_of_saving_a_workbook_reads_back(workbook, seed):
    rng = random.Random(seed)
    expected = random_trades(rng)
    rows = [["Book"], [], [None, "ID", "Start Date", "Notional", "Strike"]]
    for name, start, notional, strike in expected:
        day = rng.choice([start, start.isoformat(), (start - date(1899, 12, 30)).days])
        rate = rng.choice([strike, (strike, "0.00%"), (round(100 * strike, 3), '0.00"%"'), f"{100 * strike:.3f}%"])
        rows.append([None, name, day, notional, rate])
    assert trades(workbook(Cover=[["Read me"]], Trades=rows)) == expected


@pytest.mark.parametrize("seed", range(5))
def test_damaged_files_raise_only_file_errors(saved, workbook, seed):
    rng = random.Random(seed)
    text = b'id,start_date,notional,strike\n"a",19/03/2024,"1,000",4.5%\nb,2024-03-19,5,0.04\n'
    for original in [text] * 60 + [workbook(Trades=[["id", "notional"], ["a", 1]]).read_bytes()] * 5:
        content = bytearray(original)
        for _ in range(3):
            content[rng.randrange(len(content))] = rng.choice([rng.randrange(256), *b'",\n'])
        try:
            trades(saved(bytes(content)))
        except FileError as error:
            assert error.problems


def test_lines_are_those_of_an_editor(saved):
    rows = read(saved('sep=;\nBook\n\nid;notional;strike\n;;%\n"two\nlines";1;4\n# remark\nb;2\nTotal;3\nSource: me'))
    assert [(row.line, row.rate("strike")) for row in rows] == [(6, 0.04), (9, None)]
    assert rows[1].filled() == {"id", "notional"}


def test_faults_of_the_header_come_together(saved):
    with pytest.raises(FileError) as error:
        read(saved("id,notionl,strike,Strike (%),x_desk,#ref,Comment\na,1,,,,,\n"))
    unknown, repeated, missing = map(str, error.value.problems)
    assert "did you mean 'notional'?" in unknown and "repeats" in repeated and "missing" in missing


@pytest.mark.parametrize("row", ["a,1,000,000,0.04", "a,1,000,"])
def test_a_number_cut_at_its_commas_spoils_its_own_row_only(saved, row):
    bad, good = read(saved(f"id,notional,strike\n{row}\nb,5,0.04\n"))
    assert good.number("notional") == 5
    with pytest.raises(FileError, match=r"row 2.*quotes"):
        bad.number("notional")


def test_choices(saved):
    good, bad = read(saved("id,notional\nCompounded-Note.,1\ncompunded note,1\n"))
    assert good.choice("id", {"compounded_note": 7}) == 7
    with pytest.raises(FileError, match="did you mean 'compounded_note'"):
        bad.choice("id", {"compounded_note": 7})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"id,notional\n", "no rows"),
        (b"a,1\nb,2\n", "no row is a header"),
        (b'id,notional,note\na,1,"open\nb,2,\n', "row 2.*quote"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "xls"),
        (bytes(range(256)), "not a table"),
    ],
)
def test_files_that_hold_no_table(saved, content, message):
    with pytest.raises(FileError, match=message):
        read(saved(content))


def test_paths_that_cannot_be_read(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(FileError):
            read(path)


def test_a_guessed_code_page_matters_only_for_its_letters(saved):
    assert trades(saved("Сделки\nid,notional\na,1\n", "cp1251"))[0][0] == "a"
    path = saved("id,notional\nСделка,1\n", "cp1251")
    assert trades(path, encoding="cp1251")[0][0] == "Сделка"
    with pytest.raises(FileError, match="set encoding"):
        trades(path)


def test_sheets_and_formulas(workbook):
    path = workbook(Old=[["id", "notional"], ["a", "=1+1"]], New=[["id", "notional"], [1001, 1.234]])
    assert trades(path, sheet="new") == [("1001", None, 1.234, None)]
    for sheet, message in [(None, "set sheet"), ("Neww", "did you mean 'New'"), ("Old", "row 2.*formula")]:
        with pytest.raises(FileError, match=message):
            trades(path, sheet=sheet)


@pytest.mark.parametrize("limit", ["FILE_BYTES", "ROWS", "COLUMNS", "CELLS", "UNPACKED_BYTES"])
def test_limits(saved, workbook, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    paths = [workbook(Trades=[["id", "notional"]] + [["a", 1]] * 300), saved("id,notional\n" + "a,1\n" * 300)]
    for path in paths[:1] if limit == "UNPACKED_BYTES" else paths:
        with pytest.raises(FileError, match="limit"):
            read(path)
