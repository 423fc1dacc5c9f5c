"""MAT files of both kinds: version 5 as scipy writes it, and 7.3 as hdf5storage does."""

import struct
import zlib

import hdf5storage
import numpy as np
import pytest
import scipy.io

import stochhinf as sh
from stochhinf.io import files

T, SPEED, VOLTS = 0.1 * np.arange(6), np.array([1.0, 2, 4, 3, 5, 7]), np.array([0.0, 1, 0, 2, 1, 1])
NAMES = {"states": "speed", "controls": "volts"}


def structures(fields, *elements):
    array = np.zeros((1, len(elements)), [(name, object) for name in fields.split()])
    array[0] = list(elements)
    return array


@pytest.fixture(params=["5", "7.3"])
def read(request, tmp_path):
    def saved_and_read(variables, **options):
        path = tmp_path / "log.mat"
        path.unlink(missing_ok=True)
        if request.param == "5":
            scipy.io.savemat(path, variables, do_compression=True)
        else:
            hdf5storage.savemat(str(path), variables, store_python_metadata=False)
        return sh.TrajectoryData.from_file(path, **options)

    return saved_and_read


def check(data, t=T, x=SPEED, u=VOLTS):
    assert len(data) == 1
    for found, wanted in (data.t, t), (data.x, x), (data.u, u):
        assert found.ravel() == pytest.approx(np.ravel(wanted))


def test_a_variable_goes_before_a_field_of_its_name(read):
    variables = {"ref": {"t": 10 * T, "x": -SPEED}, "t": T, "x": SPEED, "u": VOLTS}
    check(read(variables))
    check(
        read(variables | {"ref": {"t": 10 * T, "x": -SPEED, "u": VOLTS}}, states="ref.x", controls="ref/u"),
        10 * T,
        -SPEED,
    )


def test_a_short_name_must_be_unique(read):
    variables = {
        name: {"time": T, "speed": sign * SPEED, "volts": VOLTS} for name, sign in (("left", 1), ("right", -1))
    }
    with pytest.raises(ValueError, match=r"'speed' could mean any of 'left\.speed', 'right\.speed'"):
        read(variables, **NAMES)
    data = read(variables, states=["left.speed", "right.speed"], controls="right.volts")
    check(data, x=[SPEED, -SPEED])
    assert data.state_labels == ["left.speed", "right.speed"]


def test_a_matrix_signal_of_simulink_gives_columns_and_no_runs(read):
    turn = np.arange(54.0).reshape(3, 3, 6)
    signals = structures("values label", (SPEED[:, None], "speed"), (VOLTS[:, None], "<volts>"), (turn, "turn"))
    variables = {"out": {"time": T[:, None], "signals": signals}}
    check(read(variables, **NAMES))
    check(read(variables, states="turn[1]", controls="volts"), x=turn[1, 0])


def test_an_array_of_structures_holds_runs(read):
    data = read({"trial": structures("time speed volts", (T, SPEED, VOLTS), (T[:4], -SPEED[:4], VOLTS[:4]))}, **NAMES)
    check(data[0])
    check(data[1], T[:4], -SPEED[:4], VOLTS[:4])
    data = read({"t": T, "volts": VOLTS, "trial": structures("speed gain", (SPEED, 1.0), (-SPEED, 2.0))}, **NAMES)
    assert data.x.tolist() == [[SPEED.tolist(), (-SPEED).tolist()]]


def test_controldesk_with_an_input_on_a_slower_raster(read):
    X = structures("Name Data", ("fast", T), ("slow", T[::2]))
    Y = structures(
        "Name Path Data XIndex", ("Out1", "Model Root/Speed", SPEED, 1), ("Out1", "Model Root/Duty", VOLTS[::2], 2)
    )
    data = read({"capture": {"X": X, "Y": Y}}, states="Speed/Out1", controls='"Model Root"/"Duty"/"Out1"')
    check(data, u=VOLTS[::2].repeat(2))


def test_a_faster_input_is_averaged_with_a_warning(read):
    variables = {"slow": {"t": T[::2], "speed": SPEED[::2]}, "fast": {"t": T, "volts": VOLTS}}
    with pytest.warns(sh.StochHinfWarning, match="its mean over each step"):
        check(read(variables, **NAMES), T[::2], SPEED[::2], [0.5, 1, 1])


def test_an_input_is_not_held_before_its_start_or_long_after_its_end(read):
    t = 0.1 * np.arange(12)
    with pytest.warns(sh.StochHinfWarning, match="empty cells"):
        data = read({"a": {"t": t, "speed": t}, "b": {"t": t[2:7:2], "volts": VOLTS[:3]}}, **NAMES)
    check(data, t[2:9], t[2:9], [0, 0, 1, 1, 0, 0, 0])


def test_states_are_thinned_but_never_interpolated(read):
    variables = {"a": {"t": T, "speed": SPEED, "volts": np.ones(6)}, "b": {"t": T[::2], "heat": T[::2]}}
    check(read(variables, states=["speed", "heat"], controls="volts"), T[::2], [SPEED[::2], T[::2]], np.ones(3))
    with pytest.raises(ValueError, match="never interpolated"):
        read(variables | {"b": {"t": T + 0.03, "heat": T}}, states=["speed", "heat"], controls="volts")


def test_roles_that_are_given_go_before_the_usual_names(read):
    data = read({"t": T, "x": SPEED, "u": -VOLTS, "v": VOLTS}, controls="v", disturbances="u")
    check(data)
    assert data.input_labels == ["v", "u"]


def test_one_matrix_holds_the_time_too(read):
    variables = {"log": np.column_stack([1000 * T, SPEED, VOLTS])}
    check(read(variables, time="log[0]", states="log[1]", controls="log[2]", time_unit="ms"))
    check(read(variables, time=0, states=1, controls=-1, time_unit="ms"))


def test_packed_variables_count_at_their_unpacked_size(read, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 10**6)
    with pytest.raises(ValueError, match="the limit is"):
        read({"x": np.zeros(200_000), "u": np.zeros(200_000)}, dt=1)


def test_an_object_of_matlab_is_named_as_the_cause(tmp_path):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content.ljust(-(-len(content) // 8) * 8, b"\0")

    scipy.io.savemat(tmp_path / "log.mat", {"tout": T})
    handle = [element(6, struct.pack("<II", 13, 0)), element(5, struct.pack("<ii", 1, 1)), element(1, b"")]
    parts = [element(6, struct.pack("<II", 17, 0)), *(element(1, name) for name in (b"speed", b"MCOS", b"table"))]
    packed = zlib.compress(element(14, b"".join([*parts, element(14, b"".join(handle) + element(6, bytes(4)))])))
    with (tmp_path / "log.mat").open("ab") as file:
        file.write(struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(ValueError, match="timeseries, table"):
        sh.TrajectoryData.from_file(tmp_path / "log.mat", **NAMES)


def test_a_temperature_is_not_taken_for_the_clock(read):
    check(read({"time": T, "rig": {"T": 20 + 5 * T, "speed": SPEED, "volts": VOLTS}}, **NAMES))


def test_an_array_of_structures_with_one_time_each_holds_samples(read):
    samples = structures("t x u", *((t, np.array([x, -x]), u) for t, x, u in zip(T, SPEED, VOLTS, strict=True)))
    check(read({"log": samples}), x=[SPEED, -SPEED])


def test_runs_that_are_not_asked_for_change_nothing(read):
    data = read({"t": T, "x": SPEED, "u": VOLTS, "trials": structures("v", (T,), (-T,))})
    check(data)
    assert not data.ndisturbances


def test_positions_count_each_column_once_and_need_an_order(tmp_path):
    variables = {"notes": structures("a", (T,), (T,)), "a": {"time": T, "x": SPEED}, "b": {"time": T, "u": VOLTS}}
    scipy.io.savemat(tmp_path / "old.mat", variables)
    check(sh.TrajectoryData.from_file(tmp_path / "old.mat", states=1, controls=2))
    hdf5storage.savemat(str(tmp_path / "new.mat"), variables, store_python_metadata=False)
    with pytest.raises(ValueError, match="keeps no order"):
        sh.TrajectoryData.from_file(tmp_path / "new.mat", states=1, controls=2)
