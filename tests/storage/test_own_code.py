"""A user's classes and functions: refused by name, or registered."""

import random
from dataclasses import dataclass
from functools import cached_property, partial

import control
import numpy as np
import pytest

import stateloop as sl
from stateloop import limits
from stateloop.diagrams.storage import registry


class Lag(sl.Block):
    dt = 0

    def __init__(self, tau=1, extra=None):
        self.tau, self.extra = tau, extra

    @cached_property
    def rate(self):
        return 1 / self.tau

    def equations(self, widths, dt):
        return sl.Linear(-self.rate, self.rate, 1, 0)


@dataclass(frozen=True, slots=True)
class Fixed:
    name: str
    type: float

    def state_feedback(self, A, B, dt=0):
        return np.full(B.T.shape, self.type)


def opaque(u):
    return u + random.Random(float(u[0])).random() * 0


def block_of(d):
    return d.graph.nodes["block"]["block"]


def test_every_offender_is_named_and_the_old_file_stays(around, path):
    d = sl.feedback_loop(sl.textbook.point_mass(), Fixed("a", 2))
    d.connect("r", d.add("lag", Lag()), d.add("inner", around(sl.Function(opaque))))
    path.write_text("old")
    with pytest.raises(sl.StateloopError) as caught:
        d.save(path)
    _, designer, block, function = str(caught.value).splitlines()
    assert "In K, gain" in designer and "Fixed" in designer
    assert "In lag" in block and "Lag" in block and "sl.register" in block
    assert "In inner.block, f" in function and "of opaque, `return u + random" in function
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


def test_registered_things_come_back(around, reloaded):
    assert [sl.register(thing) for thing in (Lag, Fixed, opaque)] == [Lag, Fixed, opaque]
    d = sl.feedback_loop(sl.textbook.point_mass(), Fixed("a", 2))
    d.connect("r", d.add("lag", Lag(2)), d.add("inner", around(sl.Function(opaque))))
    run = d.simulate(2, {"r": 1})
    copy = reloaded(d)
    assert copy == d
    assert copy.design()["K"].gain.tolist() == [[2, 2]]
    np.testing.assert_array_equal(copy.simulate(2, {"r": 1}).signal("lag"), run.signal("lag"))


@pytest.mark.parametrize(
    ("thing", "name", "block", "call"),
    [
        (Lag, None, Lag(), "Lag"),
        (opaque, None, sl.Function(opaque), "opaque"),
        (opaque, "my map", sl.Function(opaque), "the_function, 'my map'"),
    ],
)
def test_the_loader_must_register_too(thing, name, block, call, around, path):
    sl.register(thing, name)
    around(block).save(path)
    assert __name__ not in path.read_text()
    registry._registered.clear()
    with pytest.raises(sl.ModelFileError, match=rf"block block.*sl\.register\({call}\)"):
        sl.load(path)


def test_a_users_name_does_not_shadow_a_built_in_type(around, reloaded):
    sl.register(Lag, "Gain")
    assert type(block_of(reloaded(around(sl.Gain(2))))) is sl.Gain
    assert type(block_of(reloaded(around(Lag(2))))) is Lag


def test_a_subclass_is_not_saved_as_its_base(around, path):
    class Gain(sl.Gain):
        pass

    with pytest.raises(sl.StateloopError, match="class Gain is not built in"):
        around(Gain(2)).save(path)


@pytest.mark.parametrize(
    "extra",
    [
        1,
        1.0,
        True,
        -(10**30),
        2 + 0j,
        float("nan"),
        "inf",
        [1, (2.0, [None])],
        (),
        {"type": "Gain", "b": {}},
        np.array(2.0),
        np.array([[1, 2], [3, 2**60 + 1]]),
        np.array([True]),
        np.array([1, 1j, np.inf]),
        np.array([0.1, np.nan], dtype=np.float32),
        np.zeros((0, 3), dtype=int),
        sl.LQR(1, 2),
        sl.textbook.nonlinear_ball(),
        Lag(3),
    ],
    ids=lambda extra: type(extra).__name__,
)
def test_a_users_arguments_keep_their_kind(extra, around, reloaded):
    sl.register(Lag)
    copy = block_of(reloaded(around(Lag(extra=extra)))).extra
    assert type(copy) is type(extra) and repr(copy) == repr(extra)


@pytest.mark.parametrize(
    "extra",
    [{1, 2}, {1: 2}, object(), float, np.array(["a"]), np.ma.array([1.0]), np.sin, b"bytes"],
    ids=lambda extra: type(extra).__name__,
)
def test_what_a_file_cannot_hold_is_refused(extra, around, path):
    sl.register(Lag)
    with pytest.raises(sl.StateloopError, match=r"In block.*extra"):
        around(Lag(extra=extra)).save(path)


def test_an_argument_that_holds_itself_is_refused(around, path):
    sl.register(Lag)
    endless = []
    endless.append(endless)
    with pytest.raises(sl.StateloopError, match="In block, extra"):
        around(Lag(extra=endless)).save(path)


def test_a_changed_default_does_not_change_a_file(around, path):
    def define(default):
        @sl.register
        class Slow(Lag):
            def __init__(self, tau=default):
                self.tau = tau

        return Slow

    around(define(1)()).save(path)
    define(5)
    assert block_of(sl.load(path)).tau == 1


def test_a_class_must_come_back_as_it_is(around, path):
    class Forgets(Lag):
        def __init__(self, seconds):
            self.tau = seconds

    class Converts(Lag):
        def __init__(self, tau):
            self.tau = tau / 1000

    extended = Lag()
    extended._offset = 3
    cases = {"not keep seconds": Forgets(1), "different tau": Converts(1), "_offset": extended}
    for cause, block in cases.items():
        sl.register(type(block))
        with pytest.raises(sl.StateloopError, match=f"In block: .*{cause}"):
            around(block).save(path)


def test_what_a_constructor_derives_may_be_of_any_kind(around, reloaded):
    @sl.register
    class Tank(sl.NonlinearPlant):
        def __init__(self, leak):
            self.leak, self.model = leak, control.ss(control.tf(1, [1, leak]))
            self.rng, self.half = np.random.default_rng(1), partial(np.multiply, 0.5)
            super().__init__(lambda t, x, u: u - leak * x, self.sensor, x_eq=1, u_eq=leak)

        def sensor(self, t, x, u):
            return self.leak * x

    assert block_of(reloaded(around(Tank(3)))).y_eq == [3]


@pytest.mark.parametrize("changed", ["leak", "sensor"])
@pytest.mark.parametrize("hold", [None, "u"])
def test_a_plant_whose_values_have_changed_is_refused(changed, hold, around, path):
    values = {"leak": 2.0, "sensor": 1.0}
    plant = sl.NonlinearPlant(
        lambda t, x, u: u - values["leak"] * x,
        lambda t, x, u: values["sensor"] * x,
        x_eq=1,
        u_eq=2,
        hold=hold,
    )
    values[changed] *= 1.0001
    with pytest.raises(sl.StateloopError, match=r"In block: .*_eq.*make the plant anew"):
        around(plant).save(path)


def test_a_change_that_keeps_the_equilibrium_is_saved_as_it_now_runs(around, reloaded):
    leak = [2.0]
    d = around(sl.NonlinearPlant(lambda t, x, u: u - leak[0] * x, x_eq=0, u_eq=0))
    leak[0] = 3.0
    assert reloaded(d).linearize().compile().A == d.linearize().compile().A == -3


def test_a_registered_function_that_moves_the_equilibrium_is_warned_about(around, path):
    leak = [2.0]
    f = sl.register(lambda t, x, u: u - leak[0] * x, "tank")
    around(sl.NonlinearPlant(f, x_eq=1, u_eq=2, hold="u")).save(path)
    leak[0] = 4.0
    with pytest.warns(sl.DesignWarning, match=r"block does not rest .* x = \[0.5\]"):
        sl.load(path)


def test_a_function_needs_its_width(around, path, reloaded):
    d = around(sl.Function(np.tanh))
    copy = reloaded(d)
    for unfinished in (d, copy):
        unfinished.add("loose", sl.Gain(1))
    with pytest.raises(sl.StateloopError, match=r"In block, f: .*width.*loose.u is not connected"):
        d.save(path)
    assert reloaded(copy) == d


def test_a_copy_that_its_own_arguments_cannot_give_is_refused(around, path):
    with pytest.raises(sl.StateloopError, match="In block: This TransferFunction is a copy"):
        around(sl.TransferFunction(1, [1, 1]).replace(x0=[1])).save(path)


def test_a_bound_method_can_be_registered(around, reloaded):
    class Map:
        def read(self, u):
            return opaque(u)

    table = Map()
    sl.register(table.read)
    assert block_of(reloaded(around(sl.Function(table.read)))).f == table.read


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((Lag(),), "give its class"),
        (("Lag",), "a class or a function"),
        ((sl.Gain,), "built in"),
        ((lambda u: u,), "no name"),
        ((Fixed, 3), "non-empty string"),
        ((Fixed, "Lag"), "registered already"),
        ((type("Any", (), {"__init__": lambda self, **options: None}),), "kwargs"),
    ],
)
def test_wrong_registrations_are_refused(arguments, cause):
    sl.register(Lag)
    with pytest.raises(sl.StateloopError, match=cause):
        sl.register(*arguments)


def test_a_file_too_large_to_load_is_not_written(around, path, monkeypatch):
    monkeypatch.setattr(limits, "BYTES_OF_A_FILE", 100)
    with pytest.raises(sl.StateloopError, match=r"Cannot save single.*limit is 100"):
        around(sl.Gain(1)).save(path)
    assert not path.exists()


def test_a_wrong_path_is_refused(around, tmp_path):
    for target in (None, tmp_path, tmp_path / "no" / "model.json", "a\0b"):
        with pytest.raises(sl.StateloopError):
            around(sl.Gain(1)).save(target)
    assert list(tmp_path.iterdir()) == []
