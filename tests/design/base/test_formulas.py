import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdcascade as rd
from rdcascade.design.base.formula import parse

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)
X = np.linspace(0.1, 2, 7)


def value(text):
    return parse(text, "key", ["x"])(x=X)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(X**2)),
        ("2^3^2", 512),
        ("2*x^-1", 2 / X),
        ("−π × x²", -np.pi * X**2),
        ("SIN(Pi*X) + 1E-2", np.sin(np.pi * X) + 0.01),
        ("\n  ln(x)\t+ e", np.log(X) + math.e),
        ("heaviside(x - 1)", X > 1),
        ("0.5 < x ≤ 1.5", (X > 0.5) & (X <= 1.5)),
        ("piecewise(x < 0.5, 1, x < 1, x, -1)", np.select([X < 0.5, X < 1], [1, X], -1)),
        ("sqrt(1 - x) if x < 1 else 0", np.sqrt(np.maximum(1 - X, 0))),
        ("+".join(["x"] * 900), 900 * X),
    ],
)
def test_formulas_as_people_write_them(text, expected):
    assert value(text) == pytest.approx(expected + 0 * X)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('true')", "open('f')", "x.real", "(1).real", "[1][0]", "lambda: 1",
        "eval(1)", "exec(x)", "x if", "", "1j", "x@2", "x # note", "(x := 1)", "1,5", "2x", "sin",
        "sin(x, x)", "sin(x=1)", "sin(*x)", "y", "x in x", "(" * 1000 + "x" + ")" * 1000,
        "-" * 3900 + "x", "x+" * 3000 + "x", "(0<" * 40 + "x" + "<1)" * 40,
    ],
    ids=lambda text: text[:20],
)  # fmt: skip
def test_anything_else_is_refused_by_key(text):
    with pytest.raises(rd.InputError, match=r"^key: "):
        value(text)


@pytest.mark.parametrize(
    "text", ["9**9**9**9", "9^9^9^9", "1" + "0" * 3000, "1/0", "sqrt(-1)"], ids=len
)
def test_huge_and_undefined_numbers_are_refused(text):
    with pytest.raises(rd.InputError, match="length: expected a finite"):
        rd.Plant(1, 1, text, "neumann", "neumann")


def _binary(parts):
    (a, p), (b, q), (symbol, function) = parts
    return f"({a}){symbol}({b})", function(p, q)


_OPERATORS = [
    (" + ", np.add),
    ("-", np.subtract),
    ("−", np.subtract),
    ("*", np.multiply),
    ("<", np.less),
]
trees = st.recursive(
    st.just(("x", X)) | st.just(("π", np.pi)) | st.floats(0, 9).map(lambda v: (repr(v), v)),
    lambda inner: (
        st.tuples(inner, inner, st.sampled_from(_OPERATORS))
        .map(_binary)
        .map(lambda t: (t[0], 1.0 * t[1]))
        | inner.map(lambda t: (f"Cos({t[0]})", np.cos(t[1])))
        | inner.map(lambda t: (f"-abs({t[0]})^2", -(np.abs(t[1]) ** 2)))
    ),
    max_leaves=8,
)


@seeded
@given(trees)
def test_random_formulas_equal_numpy(tree):
    assert np.array_equal(value(tree[0]), tree[1] + 0 * X)


@seeded
@given(
    st.text(max_size=30)
    | st.lists(
        st.sampled_from([*"x19.e+-*/^(),<= ", "sin", "if", "else", "not", "min", "for", "in"])
    ).map("".join)
)
def test_random_text_is_a_formula_or_a_refusal(text):
    try:
        result = value(text)
    except rd.InputError as error:
        assert error.key == "key"
    else:
        assert (result.shape, result.dtype) == (X.shape, float)
