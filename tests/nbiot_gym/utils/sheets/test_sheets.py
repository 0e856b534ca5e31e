import io
import tracemalloc

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from nbiot_gym.luts import BlerTable, InputError
from nbiot_gym.scenarios.traces import read_trace
from nbiot_gym.utils.sheets import grids

pytestmark = pytest.mark.filterwarnings("ignore:.*blank rows are skipped", "ignore:.*a single point")
reusing_tmp_path = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)

STYLES = st.fixed_dictionaries(
    {
        "marks": st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("|", ".")]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "xlsx"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "titles": st.lists(
            st.sampled_from(["", "SNR log of Zürich, cell 7", "# made by a modem"]), max_size=3
        ),
        "case": st.sampled_from([str.lower, str.upper, str.title]),
        "minus": st.sampled_from(["-", "\u2212"]),
        "unit": st.sampled_from(["", " dB", "dB", "\u00a0DB"]),
        "blank_rows": st.booleans(),
        "quoted": st.booleans(),
    }
)


def save(file, header, rows, style):
    """Floats are SNRs, and texts are BLERs."""
    delimiter, decimal = style["marks"]

    def cell(value):
        text = str(value).replace(".", decimal).replace("-", style["minus"])
        return text + style["unit"] * isinstance(value, float)

    table = [[style["case"](name) for name in header]] * bool(header)
    for row in rows:
        table += [[cell(value) for value in row]] + [[]] * style["blank_rows"]
    if style["encoding"] == "xlsx":
        book, content = openpyxl.Workbook(), io.BytesIO()
        for row in [[title] for title in style["titles"]] + table:
            book.active.append(row)
        book.save(content)
        file.write_bytes(content.getvalue())
    else:
        lines = [delimiter.join(f'"{c}"' if style["quoted"] else c for c in row) for row in table]
        file.write_bytes(style["newline"].join(style["titles"] + lines).encode(style["encoding"]))
    return file


SNRS_DB = st.lists(st.integers(-4000, 3000).map(lambda hundredths: hundredths / 100), min_size=1, max_size=12)


@pytest.mark.slow
@reusing_tmp_path
@given(SNRS_DB, STYLES, st.sampled_from(["snr", "SNR (dB)", "sinr", "snr_db"]), st.sampled_from([0, 1, 3]))
def test_a_trace_reads_the_same_however_it_is_saved(tmp_path, snrs_db, style, name, columns):
    header = [["time", name, "rsrp"], [name], []][(columns < 3) + (columns < 1)]
    rows = [[n, snr_db, -120] if columns == 3 else [snr_db] for n, snr_db in enumerate(snrs_db)]
    file = save(tmp_path / f"log-{len(list(tmp_path.iterdir()))}", header, rows, style)
    assert read_trace(file).tolist() == snrs_db


@pytest.mark.slow
@reusing_tmp_path
@given(STYLES, st.permutations(range(6)), st.booleans())
def test_a_table_reads_the_same_however_it_is_saved(tmp_path, style, order, in_percent):
    header = ["tbs", "I_TBS", "nr", "snr", "BLER (%)" if in_percent else "bler", "blocks"]
    blers = ["100", "12.5", "0.7"] if in_percent else ["1", "0.125", "7e-3"]
    rows = [
        [256, 1, 64, snr_db, bler, 1000] for snr_db, bler in zip((-23.0, -21.75, -21.0), blers, strict=True)
    ]
    table = BlerTable.load(
        save(tmp_path / "table", [header[i] for i in order], [[r[i] for i in order] for r in rows], style)
    )
    ((key, curve),) = table.curves.items()
    assert (key, curve.snr_db.tolist(), curve.errors.tolist()) == (
        (256, 1, 64),
        [-23, -21.75, -21],
        [1000, 125, 7],
    )


@pytest.mark.slow
@reusing_tmp_path
@given(
    st.binary(max_size=60) | st.text("snr,;\t\n\"'-.0159 #%e", max_size=60).map(str.encode),
    st.sampled_from([b"", b"snr\n", b"tbs,itbs,nr,snr,bler\n", b"PK\x03\x04"]),
)
def test_any_file_is_read_or_refused_by_name(tmp_path, content, start):
    file = tmp_path / f"any-{len(list(tmp_path.iterdir()))}"
    file.write_bytes(start + content)
    for read in (lambda: read_trace(file), lambda: next(iter(BlerTable.load(file).curves.values())).snr_db):
        try:
            assert (np.abs(read()) <= 80).all()
        except InputError as error:
            assert file.name in str(error)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,snr\n0,-12\n1,\n2,-13", "row 3: there is a gap"),
        ("-12\nNaN\n-13", "row 2: there is a gap"),
        ("n/a\n-12\n-13", "row 1: there is a gap"),
        ("t,snr,SINR\n0,-12,-13", "row 1: 'snr' and 'SINR' could each be"),
        ("t,snr\n0,-12,5", "row 2: it has 3 cells.*semicolons"),
        ("snr\n-12 dBm", "row 2: .* wrong unit"),
        ("snr\n-12\n-999", "row 3: there is a gap: '-999'"),
        ("t,snr\n0,-12\nMean,-12", "row 3: 'Mean' marks a summary"),
        ("t,cell,snr\n0,a,-12\n,Average SNR,-12", "row 3: 'Average SNR' marks a summary"),
        ("RSSI in dBm\n-70\n-75", "no header row with an SNR column"),
        ("t,snr,rsrq\ns,0.5 dB,dB\n0,-120,-10", "the unit of 'snr' is '0.5 db'"),
        ("rsrq\n-12\n-13", "no header row with an SNR column"),
        ("0,12\n10,13\n20,11\n30,9", "no header row with an SNR column"),
        ('snr,note\n-12,"open\n-13,x\n', "quote"),
    ],
)
def test_a_wrong_trace_is_named_with_its_row(tmp_path, text, message):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(InputError, match=f"log.csv.*{message}"):
        read_trace(tmp_path / "log.csv")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("256,1,64,-22,12.5,,", r"row 2: a BLER of 12.5 .* 'BLER \(%\)'"),
        ("256,1,64,-22,0.5,5,1000", "row 2: the BLER is 0.5, but errors / blocks is 0.005"),
        ("256,1,64,-22,0.5,,\n256,1,64,-22.0,0.4,,", "row 3: it conflicts with row 2"),
        ("256,1,60,-22,0.5,,", "row 2: nr must be one of"),
        ("256,1.5,64,-22,0.5,,", "row 2: 'itbs' must be a whole number"),
        ("256,1,64,10,0.01,,\n256,1,64,14,0.45,,", "row 3: .*success rate"),
    ],
)
def test_a_wrong_table_is_named_with_its_row(tmp_path, rows, message):
    (tmp_path / "table.csv").write_text(f"tbs,itbs,nr,snr,bler,errors,blocks\n{rows}")
    with pytest.raises(InputError, match=f"table.csv, {message}"):
        BlerTable.load(tmp_path / "table.csv")


def test_other_columns_that_people_have(tmp_path):
    (tmp_path / "table.csv").write_text(
        "MCS;Repetitions;Es/N0;Errors;Blocks\n-;-;dB;-;-\n2;64;-22,5;1.250;10.000\n"
    )
    assert BlerTable.load(tmp_path / "table.csv", tbs=256).bler(256, -22.5, 1, 64) == 0.125


def test_worksheets_percent_cells_and_named_columns(tmp_path):
    book, file = openpyxl.Workbook(), tmp_path / "book.xlsx"
    for sheet, bler in ((book.active, 0.07), (book.create_sheet("new"), 0.5)):
        sheet.append(["tbs", "itbs", "nr", "snr", "BLER (%)"])
        sheet.append([256, 1, 64, -22.5, bler])
        sheet["E2"].number_format = "0%"
    book.save(file)
    with pytest.raises(InputError, match=r"Give one of: .*book.xlsx#Sheet, .*book.xlsx#new"):
        BlerTable.load(file)
    assert BlerTable.load(f"{file}#Sheet").bler(256, -22.5, 1, 64) == 0.07
    assert read_trace(f"{file}#new", "NR").tolist() == [64]


def test_a_blank_row_in_a_single_column_is_skipped_aloud(tmp_path):
    (tmp_path / "log.csv").write_text("-12\n\n-13\n")
    with pytest.warns(UserWarning, match="row 2: blank rows are skipped"):
        assert read_trace(tmp_path / "log.csv").tolist() == [-12, -13]


def test_limits_are_refused(tmp_path):
    file = tmp_path / "log.csv"
    file.write_text("1," * grids.MAX_LINE_CHARACTERS)
    with pytest.raises(InputError, match="characters"):
        read_trace(file)
    with file.open("wb") as sparse:
        sparse.truncate(grids.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        read_trace(file)
    file.write_text("snr\n" + "1\n" * (grids.MAX_ROWS + 1))
    with pytest.raises(InputError, match="limit of 5,000,000 rows"):
        read_trace(file)


@pytest.mark.slow
def test_memory_follows_the_rows(tmp_path):
    def peak_bytes(rows):
        (file := tmp_path / f"{rows}.csv").write_text(
            "time,snr\n" + "".join(f"{n},-12.5\n" for n in range(rows))
        )
        tracemalloc.start()
        assert len(read_trace(file)) == rows
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(200_000) < 10 * peak_bytes(20_000)


@pytest.mark.parametrize(
    "text",
    [
        "Cell ID  SNR  RSRQ  State\n101  -12  -5  RRC idle\n101  -13.5  -5  RRC idle",
        "# time snr rsrq\n0 -12 -5\n1 -13.5 -5",
        "# snr\n-1.2e+01\n-1.35e+01",
        "Band,Avg SNR\n20,-12.7\n\ntime,rsrp,snr\n0,-120,-12\n1,-120,-13.5",
        "sep=;\nt;snr\ns;dB\n0;-12\nt;snr\n1;-13,5",
        "-12,\n-13.5,",
    ],
)
def test_other_layouts_that_people_have(tmp_path, text):
    (tmp_path / "log.txt").write_text(text)
    assert read_trace(tmp_path / "log.txt").tolist() == [-12, -13.5]


def test_counts_with_decimals_and_tables_of_two_links(tmp_path):
    file = tmp_path / "table.csv"
    file.write_text("tbs,itbs,nr,snr,bler,blocks,channel\n256.000,1.000,8.000,-14.000,0.900,100.000,awgn\n")
    assert BlerTable.load(file).curves[256, 1, 8].blocks.tolist() == [100]
    file.write_text(file.read_text() + "256,1,8,-13,0.5,100,etu\n")
    with pytest.raises(InputError, match="row 3: 'channel' changes"):
        BlerTable.load(file)


def test_a_formula_that_was_never_calculated_is_a_gap(tmp_path):
    book = openpyxl.Workbook()
    for value in ("snr", -12, "=A2-1"):
        book.active.append([value])
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(InputError, match=r"row 3: there is a gap.*=A2-1"):
        read_trace(tmp_path / "log.xlsx")
