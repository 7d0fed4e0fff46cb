"""Turns CasADi expressions into compiled C. Without a compiler, the same code is interpreted.

Nothing here knows of cars. To change the solver, `sweeps` is all that you need to read.
docs/code-generator.md explains how the modules fit together.
"""
