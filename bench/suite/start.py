"""The first result of a new process, with the cache of compiled code and without it."""

from .cases import sizes

_FIRST_RESULT = """
import warnings
warnings.simplefilter("ignore")
import rdcascade as rd
plant = rd.Plant([4, 3, 6], [[10, 4, 8], [1, 10, 2], [0, 1, 20]], "pi", "neumann", "dirichlet")
rd.simulate(plant, rd.design_distributed(plant, 9), initial=["cos(x/2)"] * 3, t_end=1, solver={!r})
"""
_EMPTY_CACHE = """
import os, tempfile
cache = tempfile.TemporaryDirectory()
os.environ["NUMBA_CACHE_DIR"] = cache.name
"""


class Start:
    params = (sizes("eigenbasis", "grid"), sizes("warm", "cold"))
    param_names = ("solver", "cache")
    number, repeat, rounds, warmup_time = 1, 3, 1, 0

    def timeraw_first_result(self, solver: str, cache: str) -> str:
        return _EMPTY_CACHE * (cache == "cold") + _FIRST_RESULT.format(solver)
