"""What the tests of files share."""

import json

import pytest

import stateloop as sl
from stateloop.diagrams.storage import registry


@pytest.fixture(autouse=True)
def empty_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


@pytest.fixture
def reloaded(path):
    """Save and load, and check that the file is strict JSON and that the copy saves alike."""

    def through_a_file(d):
        d.save(path)
        content = path.read_bytes()
        json.loads(content.decode("utf-8"), parse_constant=pytest.fail)
        copy = sl.load(path)
        copy.save(path)
        assert path.read_bytes() == content
        return copy

    return through_a_file


@pytest.fixture
def around():
    """A diagram from r through one block, named block, to y."""

    def diagram(block, width=None):
        d = sl.Diagram("single")
        handle = d.add("block", block)
        if ports := ("r",) if isinstance(block, sl.Diagram) else block.inputs:
            d.connect(d.input("r", width), *(f"block.{port}" for port in ports))
        d.output("y", handle)
        return d

    return diagram
