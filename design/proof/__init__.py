"""Proofs of decay rates, for the very numbers that are returned."""

__all__ = []
