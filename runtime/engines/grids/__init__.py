"""Nodes on an axis, and payoffs on them, for every engine that solves on a grid."""
