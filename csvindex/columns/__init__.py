"""Compressed arrays: lightweight schemes, cascades of them, and a planner that picks one."""

from csvindex.columns.compressed import Compressed, candidate_plans, compress

__all__ = ["Compressed", "candidate_plans", "compress"]
