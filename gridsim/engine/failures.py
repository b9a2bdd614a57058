"""Says in plain words why a kernel gave up."""

from gridsim.engine.kernels.interface import (
    FAILED_AT,
    FAILED_LANES,
    FAILED_LENGTH,
    FAILED_STATES,
    NEGATIVE,
    NEGATIVE_RATE,
    STALLED,
    UNSTABLE,
    LaneScratch,
    LeapScratch,
)
from gridsim.scenario.setup import Setup


def explain_failure(setup: Setup, code: int, cell: int, scratch: LeapScratch | LaneScratch) -> str:
    model = setup.model
    count = len(model.compartments)
    if isinstance(scratch, LeapScratch):
        time, old = scratch.time[0], scratch.numbers[:count]
    else:
        failed = scratch.failed_step[:, scratch.failed_step[FAILED_LANES].argmax()]
        time, step = failed[FAILED_AT], failed[FAILED_LENGTH]
        old, new = failed[FAILED_STATES:].reshape(2, count)

    if code == NEGATIVE:
        lowest = new.argmin()
        time += step * old[lowest] / (old[lowest] - new[lowest])
        what = f"{model.compartments[lowest]} went below zero"
        why = model.when_negative or (
            "A flow takes animals from it when it is empty. Make each flow's rate fall to 0 with "
            "its source."
        )
    elif code == NEGATIVE_RATE and isinstance(scratch, LeapScratch):
        what = (
            f"the flow '{model.transfers[scratch.propensities.argmin()].flow}' had a negative rate"
        )
        why = model.when_negative or "A stochastic run needs rates of 0 or more: use max(..., 0)."
    elif code == UNSTABLE:
        what = f"the {setup.run.method} step of {setup.run.step:g} years was unstable"
        why = "Shorten run.step, or drop run.method and run.step to have steps chosen for you."
    elif code == STALLED and not setup.run.leaping:
        what = "there were too many events to take one at a time"
        why = "Drop run.leaping = false, or use smaller tiles."
    elif code == STALLED:
        what = "the run stalled"
        why = "Something there changes too fast to follow. Check the largest rates and their units."
    elif old.sum() > 1e14:
        what = f"{model.compartments[old.argmax()]} blew up"
        why = "It grows without limit. Check the parameters, or shorten the run."
    else:
        what = "the run blew up"
        why = (
            "A rate there is not a finite number. Look for a division by zero, or the log or root "
            "of a negative number, and check the parameters."
        )
    row, col = divmod(cell, setup.grid.cols)
    return f"At year {time:.3f}, in the tile at {setup.grid.describe_tile(row, col)}, {what}. {why}"
