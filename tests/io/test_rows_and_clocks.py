"""Rows that were lost or logged twice, labels that look like numbers, and times in any unit."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

import stochhinf as sh

NAMES = {"states": "x", "controls": "u"}


@pytest.fixture(params=["csv", "xlsx"])
def read(request, tmp_path):
    def saved_and_read(rows, **options):
        path = tmp_path / f"log.{request.param}"
        if request.param == "csv":
            path.write_text("".join(",".join("" if c is None else str(c) for c in row) + "\n" for row in rows))
        else:
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            book.save(path)
        return sh.TrajectoryData.from_file(path, **NAMES | options)

    return saved_and_read


def timed(name, times):
    return [[name, "x", "u"], *([now, k, k % 2] for k, now in enumerate(times))]


def runs(data):
    return [run.x.ravel().tolist() for run in data]


@pytest.mark.parametrize("row", [[], [None, None], ["NaN", "NaN"], ["#DIV/0!", 1], ["#WERT!", 1], ["timeout"]], ids=str)
def test_without_a_clock_a_lost_row_splits_the_run(read, row):
    with pytest.warns(sh.StochHinfWarning, match="split the log"):
        data = read([["x", "u"], [1, 1], [2, 0], row, [5, 1], [6, 0], []], dt=0.5)
    assert runs(data) == [[1, 2], [5, 6]] and data[1].t.tolist() == [1.5, 2]


def test_comments_and_double_spacing_are_no_lost_rows(read):
    assert runs(read([["x", "u"], [1, 1], ["# valve opened"], [2, 0], [3, 1]], dt=1)) == [[1, 2, 3]]
    assert runs(read([["x", "u"], [], [1, 1], [], [2, 0], [], [3, 1]], dt=1)) == [[1, 2, 3]]


def test_a_lost_row_of_a_data_frame_splits_the_run():
    frame = pd.DataFrame({"x": [1, 2, None, 5, 6], "u": [1, 0, None, 1, 0]})
    with pytest.warns(sh.StochHinfWarning, match="split the log"):
        assert runs(sh.TrajectoryData.from_dataframe(frame, dt=1, **NAMES)) == [[1, 2], [5, 6]]


@pytest.mark.parametrize(
    "labels", [("1.1", "1.10"), ("01", "1"), ("#1", "#2"), ("#1", "b"), ("None", "PID"), (str(2**60), str(2**60 + 1))]
)
def test_labels_of_runs_stay_text(read, labels):
    rows = [["trial", "x", "u"], *([labels[k // 2], k, k % 2] for k in range(4))]
    assert runs(read(rows, run="trial", dt=1)) == [[0, 1], [2, 3]]


@pytest.mark.parametrize(
    ("stamps", "layout", "step"),
    [
        ([f"20240325010559.{k:03}" for k in (3, 13, 23)], "%Y%m%d%H%M%S.%f", 0.01),
        (["010559", "010600", "010601"], "%H%M%S", 1),
        (["23:59:59", "00:00:00", "00:00:01"], "%H:%M:%S", 1),
        ([10559, 10600, 10601], "%H%M%S", 1),
        ([10559.5, 10600, 10600.5], "%H%M%S.%f", 0.5),
    ],
)
def test_stamps_of_digits_alone(read, stamps, layout, step):
    assert read(timed("time", stamps), time_format=layout).t == pytest.approx([0, step, 2 * step])


@pytest.mark.parametrize("kind", ["date", "clock", "span"])
def test_stamps_finer_than_a_millisecond(read, kind):
    spans = [datetime.timedelta(hours=12, microseconds=250 * k + 1) for k in range(5)]
    dates = [datetime.datetime(2024, 3, 25) + span for span in spans]
    stamps = {"date": dates, "clock": [date.time() for date in dates], "span": spans}[kind]
    assert read(timed("time", stamps)).t == pytest.approx(250e-6 * np.arange(5), abs=2e-6)


@pytest.mark.parametrize(
    ("name", "options", "seconds"),
    [
        ("millis", {}, 1e-3),
        ("TimeUS", {}, 1e-6),
        ("time_boot_ms", {"time": 0}, 1e-3),
        ("micros()", {"time": 0}, 1e-6),
        ("MsOfDay", {"time": 0}, 1e-3),
        ("Time (10 ms)", {}, 1e-2),
        ("timestamp", {"time_unit": "us"}, 1e-6),
        ("time (s)", {"time_unit": "ms"}, 1e-3),
        ("time", {"time_unit": "s"}, 1),
    ],
)
def test_units_of_time(read, name, options, seconds):
    assert read(timed(name, [0, 4000, 8000]), **options).t == pytest.approx(seconds * np.array([0, 4000, 8000]))


@pytest.mark.parametrize("times", [[412000000, 412004000, 412008000], [2100, 2116, 2131, 2147], [0, 1000, 2000]])
def test_unlikely_seconds_are_a_warning(read, times):
    with pytest.warns(sh.StochHinfWarning, match="time_unit="):
        read(timed("time", times))


@pytest.mark.parametrize("times", [[0, 10, 20], [0, 600, 1200], [1700000000, 1700000010, 1700000021], [0, 150.5, 301]])
def test_likely_seconds_are_not(read, times):
    assert read(timed("time", times)).t.tolist() == times


def test_rostopic_counts_nanoseconds_and_a_commented_header_does_not(read):
    rows = [["%time", "field.x", "field.u"], *([20_000_000 * k, k, k % 2] for k in range(3))]
    assert read(rows, states="field.x", controls="field.u").t == pytest.approx([0, 0.02, 0.04])
    assert read(timed("%time", [0, 0.5, 1]), time="%time").t.tolist() == [0, 0.5, 1]


def test_the_instant_of_a_step_logged_twice(read):
    data = read([["t", "x", "u"], [0, 5, 0], [0, 5, 4], [1, 6, 4], [2, 7, 4], [2, 7, 1], [3, 7, 1]])
    assert data.t.tolist() == [0, 1, 2, 3] and data.u.ravel().tolist() == [4, 4, 1, 1]
    with pytest.raises(ValueError, match="too coarse"):
        read([["t", "x", "u"], [0, 5, 0], [1, 6, 1], [1, 6, 2], [2, 7, 3]])


def test_an_input_with_a_cell_in_every_third_row(read):
    with pytest.warns(sh.StochHinfWarning, match="only in every few rows"):
        data = read([["t", "x", "u"], *([k, k, None if k % 3 else k] for k in range(8))])
    assert data.u.ravel().tolist() == [0, 0, 0, 3, 3, 3, 6, 6]


def test_one_far_cell_of_a_workbook_takes_no_room(tmp_path):
    book = openpyxl.Workbook()
    for row in timed("t", range(3)):
        book.active.append(row)
    book.active["XFD100000"] = "."
    book.save(tmp_path / "log.xlsx")
    assert runs(sh.TrajectoryData.from_file(tmp_path / "log.xlsx", **NAMES)) == [[0, 1, 2]]


def test_an_input_that_is_logged_only_when_it_changes(read):
    changes = {0: 1, 4: 2, 5: 3, 9: 0}
    with pytest.warns(sh.StochHinfWarning, match="only in every few rows"):
        data = read([["t", "x", "u"], *([k, k, changes.get(k)] for k in range(11))], max_gap=np.inf)
    assert data.u.ravel().tolist() == [1, 1, 1, 1, 2, 3, 3, 3, 3, 0, 0]


@pytest.mark.parametrize(
    ("times", "words"), [([739312.5, 739312.50001], "count of days"), (["24/03/25", "24/03/26"], "or the year")]
)
def test_a_date_that_could_be_misread_is_refused(read, times, words):
    with pytest.raises(ValueError, match=words):
        read(timed("time", times))
