"""One class a goal: what a design aims at, and how a result is scored.

Kernels compile when imported, so a goal imports them in the methods that use them: opening a
results folder should not wait for that.
"""
