"""Diffusion that changes within a cell.

There z follows the resistance ∫dx/d, and not a straight line. In a cell that holds a membrane, so
do the nodes' shares of whatever lies in it.
"""

import copy
from typing import NamedTuple

import numpy as np

from ..design.base import Array
from ..design.spectral import Equation
from .quadrature import CellRule

_MEMBRANE = 8.0  # a cell with this many times the mean resistance holds a real drop of z
_STRAIGHT = 1e-6  # shares that differ by less from the hat functions are taken as those


class Layers(NamedTuple):
    resistance: Array  # [state, cell]: the mean of 1/d
    before: Array  # [state, piece]: the share of its cell's resistance to the left of the piece
    shares: Array  # [state, piece, point]: the same, up to each point
    rule: CellRule  # with those shares at membranes
    mass_ratio: Array | None  # [node]: its share of the line over the trapezoid rule's, unless 1


def layers_on(rule: CellRule, equation: Equation) -> Layers:
    diffusion = equation.diffusion_at(rule.x.ravel()).T.reshape(-1, *rule.x.shape)
    inverse = 1 / np.where(diffusion > 0, diffusion, 1)
    resistance = rule.means(inverse)
    before = rule.before(inverse) / resistance[:, rule.cell]
    shares = rule.running(inverse) / resistance[:, rule.cell, None]
    is_membrane = resistance > _MEMBRANE * resistance.mean(axis=1, keepdims=True)
    bend = rule.means(np.abs(shares - rule.share)) * is_membrane
    if not (is_bent := bend.max(axis=0) > _STRAIGHT).any():
        return Layers(resistance, before, shares, rule, None)
    bent = copy.copy(rule)
    chosen = shares[bend.argmax(axis=0)[rule.cell], np.arange(len(rule.cell))]
    bent.share = np.where(is_bent[rule.cell, None], chosen, rule.share)
    is_touched = np.append(is_bent, False) | np.append(False, is_bent)
    mass_ratio = np.where(is_touched, bent.at_nodes(np.ones(rule.x.shape)), 1.0)
    return Layers(resistance, before, shares, bent, mass_ratio)
