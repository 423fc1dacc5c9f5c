"""Parquet, TDMS and MDF as their own libraries write them, and LabVIEW's text."""

import sys

import numpy as np
import pandas as pd
import pytest

import stochhinf as sh

T, SPEED, VOLTS = 0.01 * np.arange(8), np.array([1.5, 2, 4, 3, 5, 7, 6, 8]), np.array([0.0, 0, 1, 1, 2, 2, 0, 0])


def read(path, **options):
    return sh.TrajectoryData.from_file(path, **{"states": "speed", "controls": "volts"} | options)


def check(data, t=T):
    assert len(data) == 1 and data.t == pytest.approx(t)
    assert data.x.ravel().tolist() == SPEED.tolist() and data.u.ravel().tolist() == VOLTS.tolist()


@pytest.mark.parametrize("clock", ["seconds", "stamps", "index", "unit"])
def test_parquet(tmp_path, clock):
    frame = pd.DataFrame({"note": "a", "volts": VOLTS.astype("int8"), "speed": SPEED.astype("float32")})
    stamps = pd.date_range("2024-03-25", periods=8, freq="10ms", tz="Europe/Berlin")
    columns = {"seconds": {"t": T}, "stamps": {"timestamp": stamps}, "unit": {"time_us": 10_000 * np.arange(8)}}
    (frame.set_axis(stamps) if clock == "index" else frame.assign(**columns[clock])).to_parquet(tmp_path / "a.parquet")
    check(read(tmp_path / "a.parquet"))


def write_tdms(path, *segments):
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(path) as writer:
        for channels in segments:
            writer.write_segment([ChannelObject(*channel) for channel in channels])
    return path


def test_tdms_waveforms_at_two_rates_and_two_starts(tmp_path):
    def wave(step, start):
        return {
            "wf_increment": step,
            "wf_start_offset": 0.0,
            "wf_start_time": np.datetime64(f"2024-03-25T12:00:0{start}"),
        }

    volts = ("Drive", "volts", np.append(9, VOLTS[::2]), wave(0.02, "0.98"))
    first, second = (("Sensors", "speed", part, wave(0.01, "1.00")) for part in np.split(SPEED, 2))
    check(read(write_tdms(tmp_path / "a.tdms", [first, volts], [second])), T + 0.02)


def test_tdms_with_a_time_channel_and_twin_groups(tmp_path):
    signals = ("Time", 1000 * T, {"unit_string": "ms"}), ("speed", SPEED), ("volts", VOLTS)
    path = write_tdms(tmp_path / "a.tdms", [(group, *signal) for group in "ab" for signal in signals])
    check(read(path, states="b/speed", controls="b/volts"))
    with pytest.raises(ValueError, match="could mean any"):
        read(path)


@pytest.mark.parametrize(("version", "suffix"), [("4.10", ".mf4"), ("3.30", ".mdf")])
def test_mdf_with_scaled_counts_and_two_rates(tmp_path, version, suffix):
    from asammdf import MDF, Signal

    with MDF(version=version) as file:
        file.append([Signal((2 * SPEED - 2).astype("int16"), T, name="Motor.speed", conversion={"a": 0.5, "b": 1})])
        file.append([Signal(VOLTS[::2], T[::2], name="volts")])
        file.save(tmp_path / f"a{suffix}")
    check(read(tmp_path / f"a{suffix}", states="Motor.speed"))


def test_an_invalid_sample_of_mdf_splits_the_run(tmp_path):
    from asammdf import MDF, Signal

    with MDF() as file:
        file.append([Signal(SPEED, T, name="speed", invalidation_bits=SPEED == 3), Signal(VOLTS, T, name="volts")])
        file.save(tmp_path / "a.mf4")
    with pytest.warns(sh.StochHinfWarning, match="1 empty cells"):
        assert [run.x.ravel().tolist() for run in read(tmp_path / "a.mf4")] == [[1.5, 2, 4], [5, 7, 6, 8]]


@pytest.mark.parametrize(
    ("suffix", "module", "extra"),
    [(".parquet", "pyarrow.parquet", "parquet"), (".tdms", "nptdms", "tdms"), (".mf4", "asammdf", "mdf")],
)
def test_a_damaged_file_or_a_missing_library_is_named(tmp_path, monkeypatch, suffix, module, extra):
    (tmp_path / f"a{suffix}").write_bytes(b"nothing of the kind" * 9)
    with pytest.raises(ValueError, match="not a readable"):
        read(tmp_path / f"a{suffix}")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"stochhinf\[{extra}\]"):
        read(tmp_path / f"a{suffix}")


def lvm(columns, starts=(0,), mark="\t", decimal="."):
    """Return a file with a segment for each start time."""
    rows = [["LabVIEW Measurement", ""], ["Separator", "Tab" if mark == "\t" else "Comma"]]
    rows += [["Decimal_Separator", decimal], ["X_Columns", columns], ["***End_of_Header***", ""]]
    gap = [""] * (columns == "Multi")
    for start, speed, volts in zip(starts, np.split(SPEED, len(starts)), np.split(VOLTS, len(starts)), strict=True):
        rows += [["", ""], ["Channels", 2, ""], ["X0", start, *gap, start, ""], ["Delta_X", 0.01, *gap, 0.01, ""]]
        rows += [["***End_of_Header***", ""], ["X_Value", "speed", *["X_Value"] * len(gap), "volts", "Comment"]]
        for k, (x, u) in enumerate(zip(speed, volts, strict=True)):
            now = "" if columns == "No" else round(start + 0.01 * k, 6)
            rows.append([now, x, *[now] * len(gap), u, *['said "go'] * (k == 1)])
    return "".join(mark.join(str(cell).replace(".", decimal) for cell in row) + "\r\n" for row in rows).encode()


@pytest.mark.parametrize("columns", ["No", "One", "Multi"])
@pytest.mark.parametrize("form", [{}, {"starts": (0, 0.04)}, {"mark": ","}, {"decimal": ","}], ids=str)
def test_labview(tmp_path, columns, form):
    (tmp_path / "a.lvm").write_bytes(lvm(columns, **form))
    check(read(tmp_path / "a.lvm"))
    check(read(tmp_path / "a.lvm", time="X_Value"))


def test_labview_starts_a_run_where_its_time_starts_again_and_names_a_bad_cell(tmp_path):
    (tmp_path / "a.lvm").write_bytes(lvm("No", (0, 0)))
    assert read(tmp_path / "a.lvm").x.tolist() == [SPEED.reshape(2, 4).tolist()]
    (tmp_path / "a.lvm").write_bytes(lvm("No", (0, 0)).replace(b"7.0", b"oops"))
    with pytest.raises(ValueError, match="row 23, column 'speed': 'oops'"):
        read(tmp_path / "a.lvm")


def test_labview_keeps_a_lost_sample_at_the_end_of_a_segment_and_ignores_other_channels(tmp_path):
    (tmp_path / "a.lvm").write_bytes(lvm("No", (0, 0.04)).replace(b"3.0\t1.0", b"3.0\tNaN"))
    with pytest.warns(sh.StochHinfWarning, match="1 empty cells"):
        assert [run.u.ravel().tolist() for run in read(tmp_path / "a.lvm", dt=0.01)] == [[0, 0, 1], [2, 2, 0, 0]]
    (tmp_path / "a.lvm").write_bytes(lvm("One").replace(b"7.0", b"Inf"))
    assert read(tmp_path / "a.lvm", states=0, controls=2, dt=0.01).u.ravel().tolist() == VOLTS.tolist()


def test_a_waveform_keeps_its_own_clock_and_its_unit(tmp_path):
    wave = {"wf_increment": 10.0, "wf_xunit_string": "ms"}
    signals = ("a", "speed", SPEED, wave), ("a", "volts", VOLTS, wave), ("a", "T", 20 + T, wave), ("b", "Time", 9 * T)
    for time in None, "time":
        check(read(write_tdms(tmp_path / "a.tdms", signals), time=time))
