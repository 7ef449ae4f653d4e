"""Profiles from CSV files as spreadsheets save them."""

import re

import pytest

from ddnd._files.scenario_file import load_scenario, parse_scenario
from ddnd._model.errors import InputError
from support.files import public_sample

pytestmark = pytest.mark.filterwarnings("ignore:.*no column of times was recognised")

VALUES = (1200.5, 0.25, 3.0)
PLAIN = "time,Wärme,wind\n2024-01-31 22:00,1200.5,1\n2024-01-31 23:00,0.25,2\n2024-02-01 00:00,3,3\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
TIMES = ("2024-01-31 22:00", "2024-01-31 23:00", "2024-02-01 00:00")


def profile(path, periods=3, hours=1, **keys):
    device = {"kind": "fuel", "carrier": "power", "max": 1, "b": {"file": path.name, "column": "Wärme", **keys}}
    data = {"periods": periods, "period_hours": hours, "bodies": {"a": {"participants": {"b": device}}}}
    return parse_scenario(data, path.parent).devices()["a/b"].b


@pytest.fixture
def read(tmp_path):
    def read(content, **keys):
        path = tmp_path / "p.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return profile(path, **keys)

    return read


def timed(*times, title="time"):
    return f"{title};Wärme\n" + "".join(f"{time};{value}\n" for time, value in zip(times, VALUES, strict=True))


FORMS = {
    **{encoding: PLAIN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "decimal commas": GERMAN,
    "grouped": GERMAN.replace("1200", "1.200"),
    "grouped by spaces": GERMAN.replace("1200", "1\u202f200"),
    "grouped in quotes": PLAIN.replace("1200.5", '"1,200.5"'),
    "exponent": PLAIN.replace("0.25", "2.50E-001"),
    "tabs": GERMAN.replace(";", "\t"),
    "declared separator": "sep=;\r\n" + GERMAN,
    "title": "Wärme\nSource: a, b; c\n\n" + PLAIN,
    "tabs in the title": "Latitude:\t48.0\nLongitude:\t11.0\n" + PLAIN,
    "semicolons in quotes": PLAIN.replace("\n", ',"a;1;2;3;4"\n'),
    "padded title": "Wärme;;\n;;\n" + GERMAN,
    "facts above": "Latitude,52.1\n\n" + PLAIN,
    "empty rows": PLAIN.replace("\n", "\n\n,,\n"),
    "units": PLAIN.replace("wind\n", "wind\n,MW,-\n"),
    "numbers as names, and one unit": PLAIN.replace("wind\n", "1,2,3\n,MW\n"),
    "signs for no unit": PLAIN.replace("wind\n", "wind\n,-,-\n"),
    "spaces and case": PLAIN.upper().replace(",", " , "),
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "footer": PLAIN + "Total,1203.75,6\n",
    "unnamed index": ",Wärme\n0,1200.5\n1,0.25\n2,3\n",
    "one column": "Wärme\n1200.5\n0.25\n3\n\n",
    "one column of decimal commas": "Wärme\n1200,5\n0,25\n3\n",
    "one column with a unit": "Wärme\n[MW]\n1200.5\n0.25\n3\n",
    "one column, double-spaced": "Wärme\n\n1200.5\n\n0.25\n\n3\n",
}
TIME_FORMS = {
    "dotted": timed("31.01.2024 22:00", "31.01.2024 23:00", "01.02.2024 00:00"),
    "day first": timed("31/01/2024 22:00", "31/01/2024 23:00", "01/02/2024"),
    "month first": timed("1/31/2024 10:00 PM", "1/31/2024 11:00 PM", "2/1/2024 12:00 AM"),
    "in words": timed("Jan 31, 2024 22:00", "Jan 31, 2024 23:00", "Jan 31, 2024 24:00"),
    "offset": timed(*(time.replace(" ", "T") + ":00+01:00" for time in TIMES)),
    "date and time": timed(*(time.replace(" ", ";") for time in TIMES), title="date;time"),
    "date and hour": timed("2024-01-31;22", "2024-01-31;23", "2024-02-01;0", title="date;hour"),
    "spreadsheet days": timed(45322.9166666667, 45322.9583333333, 45323),
    "Unix": timed(1706738400, 1706742000, 1706745600),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_reads_the_same_in_every_form(read, form):
    assert read(FORMS[form]) == VALUES


@pytest.mark.parametrize("form", TIME_FORMS)
def test_times_are_found_and_checked_in_every_form(read, form):
    assert read(TIME_FORMS[form], periods=2, first_time="2024-01-31 23:00") == VALUES[1:]
    with pytest.raises(InputError, match=r"row 3, column .* is 1 h after the row above, but `period_hours` is 2"):
        read(TIME_FORMS[form], hours=2)


@pytest.mark.parametrize(("separator", "written"), [("~", "~"), ("\t", "\t"), ("\t", "tab"), ("\t", r"\t")])
def test_a_separator_can_be_given(read, separator, written):
    assert read(PLAIN.replace(",", separator), separator=written) == VALUES


def test_the_start_and_the_scale(read):
    assert read(PLAIN, periods=2, first_row=2, scale=4) == (1, 12)
    assert read(PLAIN.replace("1200.5", ""), periods=1, first_row=3) == (3,)


def test_a_change_of_the_clocks_needs_offsets(read):
    local = ("2024-03-31 00:00", "2024-03-31 01:00", "2024-03-31 03:00")
    assert read(timed(*(time + offset for time, offset in zip(local, ("+01", "+01", "+02"), strict=True)))) == VALUES
    with pytest.raises(InputError, match=r"row 4.*clocks changed"):
        read(timed(*local))


@pytest.mark.parametrize("top", ["kind,heat,heat,power,power", "kind,heat,,power,"])
def test_two_header_rows_name_a_column_together(read, top):
    content = f"{top}\nnode,1,2,1,2\n2024-01-01,10,20,30,40\n"
    assert read(content, periods=1, column=["power", 2]) == read(content, periods=1, column="power/2") == (40,)
    with pytest.raises(InputError, match="Write one of: heat/1, heat/2"):
        read(content, periods=1, column="heat")


def test_an_ambiguous_number_is_settled_by_the_file_or_the_user(read):
    doubtful = "Wärme;other\n1.234;1\n2.500;2\n7;3\n"
    with pytest.raises(InputError, match=r"row 2, column 'Wärme': '1.234' is ambiguous"):
        read(doubtful)
    assert read(doubtful, decimal=",") == read(doubtful.replace(";3", ";3,5")) == (1234, 2500, 7)
    assert read(doubtful, decimal=".") == read(doubtful.replace(";", ",")) == (1.234, 2.5, 7)


def test_an_ambiguous_date_matters_only_for_the_start(read):
    doubtful = timed("01/02/2024 00:00", "01/02/2024 01:00", "01/02/2024 02:00")
    assert read(doubtful) == read(doubtful, first_time="2024-02-01", dates="day-first") == VALUES
    with pytest.raises(InputError, match="dates: day-first"):
        read(doubtful, first_time="2024-02-01")


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (PLAIN.replace("0.25", ""), {}, "row 3, column 'Wärme': there is a gap"),
        (PLAIN.replace("1200.5,1", "n/a,n/a"), {"periods": 2}, "row 2, column 'Wärme': there is a gap"),
        (PLAIN.replace("0.25", "NaN"), {}, "row 3, column 'Wärme': there is a gap"),
        ("Wärme\n1\n\n2\n3\n", {}, "row 3, column 'Wärme': there is a gap"),
        ("Wärme\nerror\n1\n2\n3\n", {}, "row 2, column 'Wärme': 'error' is not a number"),
        ("Wärme\n1 MW\n1\n2\n3\n", {}, "row 2, column 'Wärme': '1 MW' is not a number"),
        (PLAIN.replace("0.25", "1e999"), {}, "row 3, column 'Wärme': '1e999' is too large"),
        (PLAIN.replace("0.25", "0,25"), {}, "row 3, column 'Wärme': the row has 4 cells"),
        (GERMAN.replace("0,25", "0.25"), {}, "row 3, column 'Wärme': '0.25' does not fit"),
        (PLAIN, {"periods": 4}, "row 4, column 'Wärme': the file ends here, after 3 of the 4"),
        (PLAIN, {"first_row": 9}, "after 0 of the 3"),
        (PLAIN.replace("01 00:00", "01 01:00"), {}, "row 4, column 'time': '2024-02-01 01:00' is 2 h after"),
        (PLAIN.replace("23:00", "22:00"), {}, "row 3, column 'time': '2024-01-31 22:00' is not later"),
        (PLAIN.replace("2024-01-31 23:00", "late"), {}, "row 3, column 'time': 'late' is not a time"),
        (PLAIN, {"periods": 1, "hours": 0.25}, "Set `period_hours: 1`"),
        (PLAIN, {"first_time": "2025-01-01"}, "Choose from '2024-01-31 22:00' to '2024-02-01 00:00'"),
        (PLAIN, {"first_time": "2024-01-01", "first_row": 1}, "Remove one"),
        (FORMS["one column"], {"first_time": "2024-01-01"}, "no column of times"),
        (PLAIN, {"column": "wnd"}, "Did you mean 'wind'?"),
        ("Station,A,1,2,3\n" + PLAIN + "\nwind: in m/s\n", {"column": "x"}, "Choose from: time, Wärme, wind."),
        ("Station,A,1,2,3\n" + PLAIN.replace("0.25", ""), {}, "row 4, column 'Wärme': there is a gap"),
        (PLAIN, {"separator": ";;"}, "Give one character"),
        (PLAIN, {"column": "3"}, "no column '3'"),
        (PLAIN, {"scal": 2}, "Did you mean 'scale'?"),
        (PLAIN, {"file": "q.csv"}, "Did you mean 'p.csv'?"),
        (PLAIN.replace("wind", "Wärme"), {}, "2 columns are called"),
        ("time,Wärme\n", {}, "nothing below the header"),
        ("", {}, "empty"),
        (b"a\x03\x04", {}, "not plain text"),
    ],
    ids=lambda value: ascii(value)[-24:],
)
def test_a_doubtful_file_is_refused_with_its_row_and_column(read, content, keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content, **keys)


def test_events_may_use_profiles_beside_the_scenario(tmp_path):
    (tmp_path / "p.csv").write_text("2024,b\n1,0\n2,0\n")
    (tmp_path / "s.yaml").write_text(
        "periods: 2\nbodies: {a: {participants: {b: {kind: gas, max: 9}}}}\nevents:\n"
        "- {round: 1, do: set, agent: a/b, values: {max: &p {file: p.csv, column: 2024}}}\n"
        "- {round: 1, do: join, agent: a/c, device: {kind: gas, max: *p}}\n"
    )
    change, join = load_scenario(tmp_path / "s.yaml").events
    assert (change.values, join.device.max) == ({"max": [1, 2]}, (1, 2))


@pytest.mark.parametrize(
    ("file", "column", "rows", "hours", "second"),
    [
        ("calliope_urban_demand_head.csv", ["demand_heat", "X2"], 198, 1, 106.4724029),
        ("oemof_5days_heat_el_pv_wind.csv", "wind", 120, 1, 0.281),
        ("oemof_district_heating.csv", "heat demand", 8760, 1, 8.897),
        ("pypsa_model-energy_loads-p_set.csv", "demand", 2920, 3, 5474.74),
        ("simbench_RESProfile.csv", "Winda", 96, 0.25, 0.959488),
        ("smard_luxembourg_2024_head.csv", "Wind Onshore [MWh]", 399, 0.25, 42.5),
    ],
)
def test_public_profiles_read_as_they_are(file, column, rows, hours, second):
    values = profile(public_sample(f"profiles/{file}"), rows, hours, column=column)
    assert (len(values), values[1]) == (rows, second)
