import numpy as np
import pytest
from dense import Dense
from plants import ALL_ENDS
from scipy.linalg import eigh_tridiagonal

import rdcascade as rd


def scalar(left, right, length=1.0):
    return rd.Plant(1, 0, length, left, right)


@pytest.mark.parametrize(
    ("left", "right", "roots"),
    [
        ("neumann", [0.01, 1], [0.0998, 3.1448, 6.2848, 9.4258]),
        ("neumann", [1, 1], [0.8603, 3.4256, 6.4373, 9.5293]),
        ("neumann", [100, 1], [1.5552, 4.6658, 7.7764, 10.8871]),
        ("dirichlet", [5, 1], [2.6537, 5.4544, 8.3914, 11.4086]),
        ([1, 1], [-1, 1], [1.543405j, 2.331122, 5.950173, 9.208434]),
    ],
)
def test_published_robin_roots(left, right, roots):
    assert np.sqrt(scalar(left, right).eigenvalues(4) + 0j) == pytest.approx(roots, abs=1e-4)


@pytest.mark.parametrize("ends", [("neumann", "neumann"), ([1, 1], "dirichlet"), ([2, 1], [-2, 1])])
def test_zero_eigenvalues(ends):
    assert np.abs(scalar(*ends).eigenvalues(2)).min() < 1e-30


def test_a_close_pair_of_negative_eigenvalues():
    assert scalar([30, 1], [-30, 1], 3).eigenvalues(3) == pytest.approx(
        [-900, -900, 1.147], rel=1e-3
    )


@pytest.mark.parametrize("ends", [*ALL_ENDS, ([2, 1], [-2, 1]), ([9, 1], [-8, 1])])
def test_modes_are_orthonormal_and_signed(ends):
    nodes, weights = np.polynomial.legendre.leggauss(200)
    plant = scalar(*ends)
    values = plant.eigenfunctions(12, (nodes + 1) / 2)
    assert (values * weights / 2) @ values.T == pytest.approx(np.eye(12), abs=1e-11)
    assert (plant.eigenfunctions(12, 1e-6) > 0).all()


@pytest.mark.parametrize("seed", range(4))
def test_no_root_is_skipped_among_thousands(seed):
    left, right = np.random.default_rng(seed).normal(0, 20, 2)
    found, cells = scalar([left, 1], [right, 1]).eigenvalues(4000), 400_000
    diagonal, beside = np.full(cells + 1, 2.0), np.full(cells, -1.0)
    diagonal[[0, -1]] += 2 * np.array([-left, right]) / cells
    beside[[0, -1]] *= np.sqrt(2)
    assert (np.diff(found) > 0).all()
    for n in (0, 1, 2, 3999):  # Sturm counts on a fine grid say which root is the n-th
        expected = eigh_tridiagonal(diagonal, beside, True, "i", (n, n))[0] * cells**2
        assert found[n] == pytest.approx(expected, rel=1.5e-4, abs=1e-3)


def test_brusselator_reactor():
    plant = rd.Plant([0.008, 0.004], [[4.45, 4], [-5.45, -4]], 0.51302, "dirichlet", "dirichlet")
    blocks = [plant.reaction - value * np.diag(plant.diffusion) for value in plant.eigenvalues(2)]
    leading = [max(np.linalg.eigvals(block), key=np.imag) for block in blocks]
    assert leading == pytest.approx([2.139509j, -0.675 + 2.528710j], abs=1e-5)
    assert plant.open_loop_growth == pytest.approx(0, abs=1e-5)
    poles = np.linalg.eigvals(Dense(plant, None, 51).A)
    published = [0.00007 + 2.13946j, -0.67386 + 2.52812j]
    assert np.sort_complex(poles[poles.imag > 0])[:-3:-1] == pytest.approx(published, abs=1e-5)
    for solver in ("grid", "eigenbasis"):  # after one period, mode 1 is back where it was
        run = rd.simulate(
            plant,
            initial=["sin(pi*x/L)", "0"],
            t_end=2 * np.pi / 2.13946,
            cells=51,
            dt=1e-4,
            frames=2,
            points=52,
            solver=solver,
        )
        assert run.z[1] == pytest.approx(run.z[0] * np.exp(0.00007 * run.t[1]), abs=5e-5)


def test_schnakenberg_turns_unstable_at_the_published_ratio():
    def plant(d):
        return rd.Plant([1, d], [[0.8, 1], [-1.8, -1]], 3000, "neumann", "neumann")

    assert plant(8.567).open_loop_growth < 0 < plant(8.568).open_loop_growth


def test_a_wall_of_a_thousand_layers_has_its_homogenised_growth():
    wall = rd.Plant("where((500*x) % 1 < 0.5, 1, 3)", 2, 1, "dirichlet", "dirichlet")
    assert wall.open_loop_growth == pytest.approx(2 - 1.5 * np.pi**2, rel=1e-5)
