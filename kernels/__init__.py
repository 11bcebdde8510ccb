"""Numba loops: arrays in, arrays out. Nothing here is public; use `rdcascade.simulate`."""
