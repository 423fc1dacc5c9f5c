"""Files that use the corners of their formats' specifications."""

import json
import zipfile

import asammdf
import h5py
import hdf5storage
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from nptdms import ChannelObject, TdmsWriter

import stochhinf as sh

T, X, U = 0.25 * np.arange(8), np.array([3.0, 1, 4, 1, 5, 9, 2, 6]), np.array([2.0, 7, 1, 8, 2, 8, 1, 8])


def read(path, **options):
    return sh.TrajectoryData.from_file(path, **{"states": "speed", "controls": "volts"} | options)


def check(data, t=T, x=X, u=U):
    assert len(data) == 1 and data.t == pytest.approx(t)
    assert data.x.ravel().tolist() == list(x) and data.u.ravel().tolist() == list(u)


def write_mdf(path, *groups, version="4.10", flags=None):
    with asammdf.MDF(version=version) as file:
        for t, signals in groups:
            own = {name: z if isinstance(z, dict) else {"samples": z} for name, z in signals.items()}
            file.append([asammdf.Signal(timestamps=t, name=name, **z) for name, z in own.items()], acq_name="bus")
        if flags:
            file.groups[0].channels[-1].flags |= flags
        return file.save(path)


@pytest.mark.parametrize("name", ["TimeStamp", "t", "millis"])
@pytest.mark.parametrize("t", [T, np.arange(8.0)])
def test_mdf_has_its_master_for_the_time_unless_a_signal_is_asked_for(tmp_path, name, t):
    path = write_mdf(tmp_path / "a.mf4", (t, {name: 3 + 2 * T, "speed": X, "volts": U}))
    check(read(path), t)
    check(read(path, time=name, time_unit="s"), 3 + 2 * T)


@pytest.mark.parametrize("time", [None, "time"])
def test_mdf_groups_of_one_name_keep_their_clocks(tmp_path, time):
    groups = (9 + T, {"other": X}), (T, {"speed": X, "volts": U}), (2 * T, {"speed": U, "volts": X})
    path = write_mdf(tmp_path / "a.mf4", *groups)
    check(read(path, states="#1.speed", controls="#1.volts", time=time))
    check(read(path, states="#2.speed", controls="#2.volts", time=time), 2 * T, U, X)


def coded(codes, default, **names):
    table = {
        f"{key}_{i}": one
        for i, pair in enumerate(names.items())
        for key, one in zip(("text", "val"), pair, strict=True)
    }
    return {"samples": np.array(codes, "u1"), "conversion": table | {"default_addr": default}}


@pytest.mark.parametrize(
    ("volts", "wanted"),
    [
        (coded([4, 6, 8, 8, 255, 255, 2, 2], {"a": 0.5, "b": -1}, Fault=255), [[1, 2, 3, 3], [0, 0]]),
        (coded([0, 1, 1, 0, 3, 3, 1, 0], b"", Off=0, On=1, SNA=3), [[0, 1, 1, 0], [1, 0]]),
        (coded([0, 1, 2, 2, 7, 7, 0, 1], {"a": 1, "b": 0}, Neutral=0, Not_Available=7), [[0, 1, 2, 2], [0, 1]]),
    ],
)
def test_mdf_codes_are_values_unless_they_stand_for_none(tmp_path, volts, wanted):
    with pytest.warns(sh.StochHinfWarning, match="2 empty cells"):
        data = read(write_mdf(tmp_path / "a.mf4", (T, {"speed": X, "volts": volts})))
    assert [run.u.ravel().tolist() for run in data] == wanted


@pytest.mark.parametrize("version", ["3.30", "4.10"])
def test_mdf_switch_gives_its_codes(tmp_path, version):
    volts = coded(U > 2, {"a": 1, "b": 0} if version > "4" else b"", Off=0, On=1)
    check(read(write_mdf(tmp_path / "a.mf4", (T, {"speed": X, "volts": volts}), version=version)), u=U > 2)


@pytest.mark.parametrize(
    ("volts", "flags"),
    [
        (coded([254] * 8, {"a": 0.5, "b": -1}, Fault=254), None),
        (coded([3] * 8, b"", Off=0, SNA=3), None),
        ({"samples": U, "invalidation_bits": np.ones(8, bool)}, None),
        (U, 1),
    ],
)
def test_mdf_signal_that_is_never_available_is_empty(tmp_path, volts, flags):
    with pytest.raises(ValueError, match="'volts': every cell is empty"):
        read(write_mdf(tmp_path / "a.mf4", (T, {"speed": X, "volts": volts}), flags=flags))


@pytest.mark.parametrize("kind", ["mdf", "npz", "mat", "frame"])
def test_big_endian_arrays(tmp_path, kind):
    columns = {"time": T.astype(">f8"), "speed": X.astype(">f4"), "volts": U.astype(">i2")}
    if kind == "frame":
        return check(sh.TrajectoryData.from_dataframe(pd.DataFrame(columns), states="speed", controls="volts"))
    path = tmp_path / {"mdf": "a.mf4"}.get(kind, f"a.{kind}")
    if kind == "mdf":
        write_mdf(path, (T, {"speed": columns["speed"], "volts": columns["volts"]}))
    elif kind == "npz":
        np.savez(path, **columns)
    else:
        write_hdf5(path, lambda file: [array(file, name, z) for name, z in columns.items()])
    return check(read(path))


def write_lvm(path, *segments, columns="No"):
    """Each segment is its tags, in their order, and its rows."""
    lines = ["LabVIEW Measurement", "Separator\tTab", f"X_Columns\t{columns}", "Date\t2021/06/30", "Time\t08:00:00"]
    lines.append("***End_of_Header***")
    for tags, rows in segments:
        usual = {"Channels": [2], "Date": ["2021/06/30"] * 2, "Time": ["23:59:59"] * 2, "X0": [0, 0]}
        tags = tags | {name: own for name, own in (usual | {"Delta_X": [0.25, 0.25]}).items() if name not in tags}
        lines += ["\t", *("\t".join(map(str, [name, *own])) for name, own in tags.items()), "***End_of_Header***"]
        lines += [
            "X_Value\tspeed\tvolts\tComment",
            *(row if isinstance(row, str) else "\t".join(map(str, row)) for row in rows),
        ]
    path.write_text("\n".join(lines) + "\n")
    return path


ROWS = [("", x, u) for x, u in zip(X, U, strict=True)]
NOTE = ["***Start_Special***", "Packet_Notes", "X_Value\t1\t2", "\t5\t5", "***End_Special***"]


def test_labview_skips_special_blocks_wherever_they_are(tmp_path):
    path = write_lvm(
        tmp_path / "a.lvm", ({}, [*NOTE, *ROWS[:3], *NOTE, *ROWS[3:6], *NOTE]), ({"X0": [1.5] * 2}, ROWS[6:])
    )
    check(read(path))
    with pytest.raises(ValueError, match="row 21, column 'speed': 'oops'"):
        read(write_lvm(path, ({}, [ROWS[0], *NOTE, ("", "oops", 1), *ROWS])))
    with pytest.raises(ValueError, match="row 23: the special block has no"):
        read(write_lvm(path, ({}, [*ROWS, *NOTE[:2], *ROWS])))


@pytest.mark.parametrize("tag", ["UUT_S/N", "Y_Unit_Label", "Samples", "Operator_Of_Tomorrow"])
def test_labview_header_begins_with_any_tag(tmp_path, tag):
    check(read(write_lvm(tmp_path / "a.lvm", ({tag: [4, 4]}, ROWS[:4]), ({tag: [4, 4], "X0": [1, 1]}, ROWS[4:]))))


@pytest.mark.parametrize("options", [{}, {"time": "X_Value"}, {"time_unit": "ms"}])
@pytest.mark.parametrize("columns", ["No", "One"])
def test_labview_unit_of_time(tmp_path, columns, options):
    rows = ROWS if columns == "No" else list(zip(1000 * T, X, U, strict=True))
    tags = {"X_Unit_Label": ["ms", "ms"], "Delta_X": [250, 250]}
    check(read(write_lvm(tmp_path / "a.lvm", (tags, rows), columns=columns), **options))


def test_labview_channels_have_their_own_units_and_an_axis_may_be_no_time(tmp_path):
    check(read(write_lvm(tmp_path / "a.lvm", ({"X_Unit_Label": ["ms", ""], "Delta_X": [250, 0.25]}, ROWS))))
    with pytest.raises(ValueError, match="give time="):
        read(write_lvm(tmp_path / "a.lvm", ({"X_Dimension": ["Frequency"] * 2}, ROWS)))


@pytest.mark.parametrize(
    "tags",
    [
        {"Date": ["2021/07/01", "2021/06/30"], "Time": ["00:00:00,0000000000000000001", "23:59:59.5"]},
        {"X0": [0.5, 0]},
        {"X0": [0.5, 0], "Time": ["23:59:59.5", "23:59:59"]},
    ],
)
def test_labview_channels_that_start_apart(tmp_path, tags):
    path = write_lvm(tmp_path / "a.lvm", (tags, ROWS))
    with pytest.warns(sh.StochHinfWarning, match="empty cells"):
        check(read(path), T[2:], X[:6], U[2:])
    with pytest.warns(sh.StochHinfWarning, match="dt= pairs their samples"):
        check(read(path, dt=0.25))


def test_labview_segments_run_on_by_their_stamps(tmp_path):
    later = {"Date": ["2021/07/01"] * 2, "Time": ["00:00:00"] * 2}
    check(read(write_lvm(tmp_path / "a.lvm", ({}, ROWS[:4]), (later, ROWS[4:]))))
    check(read(write_lvm(tmp_path / "a.lvm", ({}, ROWS[:4]), (later | {"X0": [1, 1]}, ROWS[4:]))))
    assert len(read(write_lvm(tmp_path / "a.lvm", ({}, ROWS[:4]), (later | {"Time": ["00:00:09"] * 2}, ROWS[4:])))) == 2


@pytest.mark.parametrize("columns", ["No", "One"])
@pytest.mark.parametrize("packet", [8, 4])
def test_labview_slower_channel_in_each_packet(tmp_path, columns, packet):
    slow = np.pad(U[:4].reshape(-1, packet // 2), [(0, 0), (0, packet // 2)]).ravel()
    rows = [(t if columns == "One" else "", x, u or "") for t, x, u in zip(T, X, slow, strict=True)]
    tags = {"Samples": [packet, packet // 2], "Delta_X": [0.25, 0.5]}
    check(read(write_lvm(tmp_path / "a.lvm", (tags, rows), columns=columns)), u=U[:4].repeat(2))


def test_labview_single_values_share_their_row(tmp_path):
    tags = {"Samples": [1, 1], "Delta_X": [1, 0.001], "Time": ["10:00:00.002", "10:00:00.011"]}
    check(read(write_lvm(tmp_path / "a.lvm", (tags, zip(T, X, U, strict=True)), columns="One")))


def write_tdms(path, **channels):
    with TdmsWriter(path) as writer:
        writer.write_segment([ChannelObject("rig", name, *own) for name, own in channels.items()])
    return path


def wave(start, step=0.25):
    return {"wf_start_time": np.datetime64(start, "us"), "wf_start_offset": 0.0, "wf_increment": step}


def test_tdms_relative_starts_are_aligned_and_not_compared_with_dates(tmp_path):
    speed, volts = (X, wave("1904-01-01T00:00:02.5")), (np.append([0, 0], U), wave("1904-01-01T00:00:02"))
    check(read(write_tdms(tmp_path / "a.tdms", speed=speed, volts=volts, other=(X, wave("2020-01-01")))), T + 0.5)


@pytest.mark.parametrize(("step", "t"), [(0.25, T), (1.0, 3 * T)])
def test_tdms_clock_goes_first_unless_it_only_counts(tmp_path, step, t):
    own = wave("2020-01-01", step)
    check(read(write_tdms(tmp_path / "a.tdms", speed=(X, own), volts=(U, own), Timestamp=(3 * T, own))), t)


@pytest.mark.parametrize("link", [{"XIndex": 2}, {"Raster": "fast"}])
def test_controldesk_signal_has_the_times_of_its_raster(tmp_path, link):
    rasters = [{"Name": "slow", "Data": 5 * T, "Unit": "s"}, {"Name": "fast", "Data": 1000 * T, "Unit": "ms"}]
    signals = [{"Name": name, "Data": z} | link for name, z in (("TimeStamp", 7 + T), ("speed", X), ("volts", U))]
    scipy.io.savemat(tmp_path / "a.mat", {"capture": {"X": np.array(rasters), "Y": np.array(signals)}})
    check(read(tmp_path / "a.mat"))


def write_hdf5(path, fill):
    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file)
    with path.open("r+b") as file:
        file.write(b"Written by our own logger".ljust(124) + b"\x00\x02IM")
    return path


def array(group, name, values, kind="double", **attributes):
    made = group.create_dataset(name, data=np.atleast_2d(values))
    made.attrs.update(attributes, MATLAB_class=np.bytes_(kind))
    return made


def handle(group, name):
    return array(group, name, np.array([0xDD000000, 2, 1, 1, 1, 1, 1, 1], "u4"), "timeseries", MATLAB_object_decode=3)


def test_mat_objects_hide_nothing_and_are_no_samples(tmp_path):
    def fill(file):
        for name, z in ("t", T), ("speed", X), ("volts", U):
            array(file, name, z)
        handle(file.create_group("units"), "speed")
        array(file, "cells", np.array([handle(file.create_group("#refs#"), "a").ref], h5py.ref_dtype), "cell")

    check(read(write_hdf5(tmp_path / "a.mat", fill)))
    with pytest.raises(ValueError, match=r"no column 'cells'.*objects cannot be read"):
        read(tmp_path / "a.mat", states="cells")


@pytest.mark.parametrize("save", [scipy.io.savemat, hdf5storage.savemat])
def test_simulink_structure_of_one_signal_has_its_variables_name(tmp_path, save):
    def logged(values, label):
        return {"time": T[:, None], "signals": {"values": values[:, None], "label": label}}

    save(str(tmp_path / "a.mat"), {"speed": logged(X, "<omega>"), "volts": logged(U, "drive")})
    check(read(tmp_path / "a.mat"))
    check(read(tmp_path / "a.mat", states="omega"))
    save(str(tmp_path / "b.mat"), {"x": logged(X, "out"), "u": logged(U, "out")})
    check(sh.TrajectoryData.from_file(tmp_path / "b.mat"))


def test_record_array_with_a_matrix_and_labels(tmp_path):
    log = np.zeros(8, [("time", ">f8"), ("speed", "f4", 2), ("volts", "i4"), ("trial", "S3")])
    log["time"], log["speed"], log["volts"], log["trial"] = T, np.c_[U, X], U, b"one"
    np.savez(tmp_path / "a.npz", log=log)
    check(read(tmp_path / "a.npz", states="speed[1]", run="trial"))


def test_parquet_index_that_is_a_range(tmp_path, monkeypatch):
    monkeypatch.setattr("stochhinf.io.readers.parquet._BATCH_ROWS", 3)
    pd.DataFrame({"speed": X, "volts": U}, pd.RangeIndex(500, 2500, 250, name="t_ms")).to_parquet(tmp_path / "a.pq")
    check(read(tmp_path / "a.pq"), 0.5 + T)


def write_book(path, *rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("options", [{}, {"dt": 0.25}])
@pytest.mark.parametrize("below", [[("Total", 31, 37)], [(), ("Summe:", 31, 37), ("Max", 9, 8)]])
def test_totals_below_a_table_are_no_samples(tmp_path, below, options):
    rows = [("time", "speed", "volts"), *zip(T, X, U, strict=True), *below]
    check(read(write_book(tmp_path / "a.xlsx", *rows), **options))
    (tmp_path / "a.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    check(read(tmp_path / "a.csv", **options))


def test_a_label_that_several_rows_have_is_no_total(tmp_path):
    rows = zip(["min"] * 4 + ["max"] * 4, T, X, U, strict=True)
    check(read(write_book(tmp_path / "a.xlsx", ("load", "time", "speed", "volts"), *rows)))


def test_strict_workbook_is_named(tmp_path):
    plain = write_book(tmp_path / "plain.xlsx", ("time", "speed", "volts"), *zip(T, X, U, strict=True))
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as target:
        for name in source.namelist():
            text = source.read(name).decode()
            for part in "spreadsheetml", "officeDocument":
                text = text.replace(f"schemas.openxmlformats.org/{part}/2006", f"purl.oclc.org/ooxml/{part}")
            target.writestr(name, text)
    with pytest.raises(ValueError, match=r"a\.xlsx: is in the format Strict Open XML.*Save"):
        read(tmp_path / "a.xlsx")


@pytest.mark.parametrize("options", [{"states": "CH1", "controls": "CH2"}, {"states": 1, "controls": 2}])
def test_oscilloscope_has_numbers_beside_its_units(tmp_path, options):
    rows = "".join(f"{k},{x},{u},\n" for k, (x, u) in enumerate(zip(X, U, strict=True)))
    (tmp_path / "a.csv").write_text("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,0.0e+00,2.5e-01\n" + rows)
    check(read(tmp_path / "a.csv", dt=0.25, **options))


RECORDS = [{"time": t, "speed": x, "volts": u} for t, x, u in zip(T, X, U, strict=True)]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(RECORDS),
        json.dumps(RECORDS * 100, indent=1),
        json.dumps({"speed": list(range(2000))}, indent=2),
        json.dumps(np.c_[T, X, U].tolist()),
        "\n".join(map(json.dumps, RECORDS)),
    ],
    ids=["line", "long", "column", "rows", "lines"],
)
def test_json_is_named_whatever_its_ending(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(ValueError, match=r"is JSON.*from_dataframe"):
        read(tmp_path / "a.txt")


def test_a_table_may_have_json_above_it(tmp_path):
    (tmp_path / "a.csv").write_text('{"rig": "B"}\n' + pd.DataFrame(RECORDS).to_csv(index=False))
    check(read(tmp_path / "a.csv"))
