"""A formula by three routes: jets, the graph of terms with its bounds, and the kernels' interpreter."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from chemcli.compiled import programs
from chemcli.compiled.lanes import WIDTH, load, store
from chemcli.config.expressions import parse_expression
from chemcli.config.intervals import bounds
from chemcli.config.jets import FUNCTIONS
from chemcli.config.terms import Term, evaluate, from_expression, partial
from chemcli.domain.profiles import Hat

UNARY = [name for name, count in FUNCTIONS.items() if count == 1]
FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "0.7", "(x - y)"]),
    lambda inner: (
        st.builds("{}({})".format, st.sampled_from(UNARY), inner)
        | st.builds("({} {} {})".format, inner, st.sampled_from(["+", "-", "*", "/", "<", ">="]), inner)
        | st.builds("({})^{}".format, inner, st.sampled_from(["2", "3", "-1", "0.5", "1.5", "y"]))
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner)
        | st.builds("where({} < 1 and not y > 2, {}, -{})".format, inner, inner, inner)
    ),
    max_leaves=5,
)
POINTS = dict(zip("xy", np.random.default_rng(1).uniform(0.1, 3, (2, WIDTH)), strict=True))


@numba.njit
def interpreted(program, x, y):
    program = programs.own_copy(program)
    programs.set_input(program, 0, load(x, 0))
    programs.set_input(program, 1, load(y, 0))
    programs.run(program)
    results = np.empty((2, WIDTH))
    for row in range(2):
        store(results, row * WIDTH, programs.output(program, row))
    return results


def check(text):
    expression = parse_expression(text, ("x", "y"))
    term = from_expression(expression, {"x": Term("x"), "y": Term("y")})
    exact = np.array(expression.jet(POINTS, "x")[:2])
    is_sound = (np.abs(exact) < 1e6).all(axis=0) & (exact[0] != 0)
    outputs = [term, partial(term, "x")]
    for found in (
        [evaluate(each, POINTS) for each in outputs],
        interpreted(programs.assemble(outputs, ("x", "y")), *POINTS.values()),
    ):
        np.testing.assert_allclose(np.array(found)[:, is_sound], exact[:, is_sound], rtol=1e-7, atol=1e-9)
    for each, values in zip(outputs, exact, strict=True):
        low, high = bounds(each, {name: (at - 0.3, at + 0.01) for name, at in POINTS.items()})
        assert ((low - 1e-7 <= values) & (values <= high + 1e-7))[is_sound].all()


@given(FORMULAS)
def test_values_slopes_and_bounds_agree(text):
    check(text)


@pytest.mark.parametrize("name", UNARY)
def test_each_function(name):
    check(f"{name}(3*x - y)")


def test_the_hat_is_the_same_as_a_formula():
    hat, x = Hat(0.3, 5), np.linspace(0, 5, 101)
    np.testing.assert_allclose(evaluate(hat.term(), {"x": x}), hat.value(x), atol=1e-15)
