"""A file gives a diagram or a ModelFileError with the cause, and nothing else."""

import contextlib
import json
import pickle
import random
import warnings
from pathlib import Path

import pytest

import stateloop as sl
from stateloop import limits

SAMPLE = Path(__file__).with_name("format_1.json")
TEXT = SAMPLE.read_text("utf-8")
GAIN = {"name": "K", "type": "Gain", "gain": 2}
WIRE = {"from": "K.y", "to": "K.u"}
STATIC = {"type": "Linear", "A": [[0]], "B": [[0]], "C": [[0]], "D": [[1]]}
PORTS = {"inputs": ["u"], "outputs": ["y"], "port_widths": {"mapping": {"u": 1, "y": 1}}}
POINT = {"name": "p", "type": "OperatingPoint", "x": [1], "u": [1], "y": [1], "states": ["h"]}


def document(**changes):
    whole = {"format": "stateloop diagram", "version": 1, "name": "d", "blocks": [GAIN]}
    return json.dumps(whole | {"wires": [], "outputs": []} | changes, indent=1)


def block(type, **arguments):
    return document(blocks=[{"name": "K", "type": type, **arguments}])


def refusal(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(sl.ModelFileError, match=r"Cannot load .*model\.json") as caught:
        sl.load(path)
    assert len(str(caught.value)) < 1300
    return str(caught.value)


CAUSES = [
    ("", "empty"),
    ("\ufeff \n", "empty"),
    ("A = [0 1; 0 0];", "not a diagram"),
    ("[1, 2]", "not a diagram"),
    (" " * 5000 + "[1, 2]", "not a diagram"),
    ('{"cells": []}', "not a diagram"),
    (b"MATLAB 5.0 MAT-file\xff", "sl.matlab.read"),
    (pickle.dumps({"format": "stateloop diagram"}), "not a diagram"),
    (document().replace('"d"', '"Füllung"').encode("latin-1"), "Line 4 is not UTF-8"),
    (document(version=2, more=1), "version 2 of the format, which is newer"),
    (document(version=True), "version"),
    (document(version="1"), "version"),
    (document(version=0), "version"),
    (document() + "{}", "not valid JSON at line"),
    (document().replace('"d",', '"d"'), "not valid JSON at line 5"),
    (document().replace(' "name": "d"', '<<<<<<< HEAD\n "name": "d"'), "merge conflict"),
    (document().replace('"gain": 2', '"gain": 2, "gain": 3'), "twice in the object named 'K'"),
    (document().replace(": 2", ": NaN"), "NaN, which is not JSON"),
    (document().replace(": 2", ": [1.0, 1e999]"), "too large"),
    (document().replace(": 2", ": " + "9" * 5000), "too many digits"),
    (document().replace(": 2", ": " + "[" * 10**5 + "]" * 10**5), "levels of brackets"),
    (document(wire=[]), "Did you mean 'wires'"),
    (document(name=None), "name must be a string"),
    (document(frozen="no"), "true or false"),
    (document(blocks={}), "blocks must be a list"),
    (document(blocks=[3]), "Entry 1 of blocks"),
    (document(blocks=[GAIN, GAIN]), "'K' is used twice"),
    (document(blocks=[GAIN | {"name": "a.b"}]), "holds a dot"),
    (document(blocks=[GAIN | {"name": " "}]), "non-empty"),
    (document(blocks=[{"name": "K"}]), "lacks 'type'"),
    (document(blocks=[0] * 100_001), "100,001 blocks"),
    (document(wires=[WIRE, WIRE]), "wire 2: K.u is driven twice"),
    (document(wires=[WIRE | {"from": "L.y"}]), "no block 'L'"),
    (document(wires=[WIRE | {"from": "K.u"}]), "no output 'K.u'"),
    (document(wires=[WIRE | {"from": "K.y[0]"}]), "no output"),
    (document(wires=[WIRE | {"to": "K.y"}]), "no input 'K.y'"),
    (document(wires=[{"to": "K.u"}]), "lacks 'from'"),
    (document(outputs=[{"name": "y", "from": "K.y"}] * 2), "used twice"),
    (document(operating_points=[GAIN]), "must be OperatingPoint"),
    (document(operating_points=[POINT, POINT]), "twice"),
    (document(operating_points=[POINT | {"states": [1]}]), "string"),
    (document(operating_points=[{"name": "p", "same_as": "p"}]), "no earlier point"),
    (block("Gian", gain=1), "block K: There is no type 'Gian'. Did you mean 'Gain'"),
    (block("builtins.print"), "no type"),
    (block("blocks.gains.Gain", gain=1), "no type"),
    (block("Poles", poles=[-1]), "not a block"),
    (block("Gain"), "lacks 'gain'"),
    (block("Gain", gain=1, gian=2), "no key 'gian'"),
    (block("Gain", gain=[[1, 2], [3]]), "ragged"),
    (block("Gain", gain=[1, True]), "where a number should be"),
    (block("Gain", gain={"type": "LQR", "Q": 1, "R": -1}), "block K, gain: R must be positive"),
    (block("Gain", gain={"type": "LQR", "Q": [1] * 10**5, "R": 1}), "limit is 5,000"),
    (block("Gain", gain={"array": [], "shape": [10**6, 10**6]}), "shape"),
    (block("Gain", gain={"array": [1], "dtype": "object"}), "no dtype"),
    (block("Gain", gain={"array": [1.5], "dtype": "int8"}), "no int8"),
    (block("Gain", gain={"array": ["1"]}), "numbers only"),
    (block("Gain", gain={"number": "1"}), "number takes"),
    (block("Gain", gain={"complex": ["1"]}), "complex takes"),
    (block("Gain", gain={"user_type": "print"}), "not registered"),
    (block("Elementwise", operation="load", operands=[None]), "none of NumPy"),
    (block("Relay", on="false"), "on must be true or false"),
    (block("Select", indices={"slice": [0.5, 1, 1]}), "slice takes"),
    (block("Mux", count=10**12), "limit"),
    (block("Sum", signs="x" * 10**5), "Sum takes"),
    (block("Input", width=0), "from 1"),
    (block("Input", width=10**9), "from 1"),
    (block("Input", width=1.5), "whole number"),
    (block("DroppedDelay", seconds=-1), "above zero"),
    (block("Linearized", linear=1, **PORTS), "type Linear"),
    (block("Linearized", linear=STATIC | {"B": [[1, 2]]}, **PORTS), "B is 1×2"),
    (block("Linearized", linear=STATIC, **PORTS | {"inputs": ["u", "v"]}), "lacks 'v'"),
    (block("Linearized", linear=STATIC, **PORTS, role="king"), "no role"),
    (block("Linearized", linear=STATIC, **PORTS, dt=-1), "dt is -1"),
    (block("Function", f="lambda u: u"), "takes a function"),
    (block("Function", f={"user_function": "eval"}), "not registered"),
    (block("Function", f={"function": "t, x[1]", "results": ["t"]}), "one argument"),
    (block("Function", f={"function": "u[1]", "results": ["open(u)"]}), "no function 'open'"),
    (block("Subsystem", diagram=json.loads(block("Gain"))), "block K: There is no key 'format'"),
]


@pytest.mark.parametrize(("content", "cause"), CAUSES, ids=[cause for _, cause in CAUSES])
def test_the_cause_is_named(content, cause, path):
    assert cause in refusal(path, content)


def test_what_is_no_file(path):
    cases = {
        "no such file": path,
        "a folder": path.parent,
        "path of a file": 0,
        "too long": "a" * 999,
    }
    for cause, source in cases.items():
        with pytest.raises(sl.ModelFileError, match=cause):
            sl.load(source)


def test_an_oversized_file_is_not_read(path):
    with path.open("wb") as file:
        file.truncate(limits.BYTES_OF_A_FILE + 1)
    with pytest.raises(sl.ModelFileError, match="100,000,001 bytes"):
        sl.load(path)


@pytest.mark.parametrize("limit", ["ITEMS", "MEMORY", "TERMS"])
def test_limits_hold_for_the_whole_file(limit, path, monkeypatch):
    monkeypatch.setattr(limits, f"{limit}_OF_A_FILE", 20)
    assert "limit is 20" in refusal(path, TEXT)


def test_nesting_is_limited(path):
    inner = {"name": "d", "blocks": [], "wires": [], "outputs": []}
    for _ in range(limits.DEPTH_OF_NESTING + 1):
        inner = inner | {"blocks": [{"name": "in", "type": "Subsystem", "diagram": inner}]}
    assert "33 levels of nesting" in refusal(path, document(**inner))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_from_windows_is_read(encoding, path):
    path.write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert sl.load(path) == sl.load(SAMPLE)


def test_every_cut_is_called_one(path):
    content = TEXT.rstrip().encode()
    for end in [*range(1, 400), *range(400, len(content), 23), len(content) - 1]:
        assert "cut short" in refusal(path, content[:end])


def load_and_use(path):
    """What loads must be as sound as a diagram that was put together call by call."""
    try:
        with warnings.catch_warnings(action="ignore", category=sl.DesignWarning):
            d = sl.load(path)
    except sl.ModelFileError:
        return False
    d.save(path)
    assert sl.load(path) == d
    with contextlib.suppress(sl.StateloopError), warnings.catch_warnings(action="ignore"):
        d.design()
    return True


def places(data):
    for key in data if isinstance(data, dict) else range(len(data)):
        yield data, key
        if isinstance(data[key], dict | list):
            yield from places(data[key])


@pytest.mark.parametrize("rounds", [250, pytest.param(5000, marks=pytest.mark.exhaustive)])
def test_changed_values(rounds, path):
    rng, loaded = random.Random(rounds), 0
    odd = [
        None,
        True,
        0,
        -1,
        2,
        10**30,
        1e15,
        0.5,
        "",
        "u",
        [],
        [[]],
        {},
        [None],
        {"number": "nan"},
    ]
    for _ in range(rounds):
        spots = list(places(data := json.loads(TEXT)))
        (parent, key), (other, other_key) = rng.sample(spots, 2)
        if rng.random() < 0.2:
            del parent[key]
        else:
            parent[key] = json.loads(json.dumps(rng.choice([rng.choice(odd), other[other_key]])))
        path.write_text(json.dumps(data))
        loaded += load_and_use(path)
    assert 0 < loaded < rounds / 2


def test_changed_bytes(path):
    rng = random.Random(0)
    for _ in range(80):
        content = bytearray(TEXT.encode())
        start = rng.randrange(len(content))
        content[start : start + rng.randrange(3)] = rng.randbytes(rng.randrange(2))
        path.write_bytes(content)
        load_and_use(path)
