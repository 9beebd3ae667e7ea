"""Discrete-event simulation of a system of units, whose states are never listed.

Every copy of every unit is followed by itself, with its own clocks. The next event is the clock that is due
first, and it touches only that copy, its crew, its standby block and the blocks above it. The rules are those
in the docstrings of `assemble`, `Unit` and `standby`. None of the code that lists or solves an assembly is
used, so each is a check on the other.

    plan       the system in floats, as plain data
    agenda     random numbers, clocks, and the order in which they are due
    structure  which blocks are up
    crews      who is repaired next
    plant      the units, with their standby blocks and common causes
    box        a unit that is a model with listed states
    ties       whether the order of fixed clocks that are due together can matter
    run        one replication, and batches of them
"""
