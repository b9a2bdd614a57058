"""GIF's compression. An animation's frames are mostly runs of one transparent value, which this
passes over at a stride, where Pillow looks up every pixel and holds Python's lock meanwhile."""

from typing import Any

import numpy as np

from gridsim.engine.kernels.jit import entry_point, inlined

CLEAR, END, FIRST_FREE, CODES = 256, 257, 258, 4096
SLOTS = 4 * CODES  # of the hash table
U: Any = np.uint64
Whole: Any = np.int64


@inlined
def put(out: Any, state: Any, code: int, width: int) -> Any:
    """The state is the bytes written, the bits in hand, and how many those are."""
    size, bits, count = state
    bits, count = bits | code << count, count + width
    while count >= 8:
        out[U(size)] = bits & 255
        size, bits, count = size + 1, bits >> 8, count - 8
    return size, bits, count


@entry_point
def kernel(pixels: Any, common: int, table: Any, runs: Any, out: Any) -> int:
    """Gives the size. `runs` gets the code of each number of `common` pixels that has one."""
    state, at, width, free, longest = (0, 0, 0), 0, 9, CODES, 1
    while at < len(pixels):
        if free == CODES:
            state = put(out, state, CLEAR, width)
            for slot in range(SLOTS):
                table[slot] = -1
            width, free, longest, runs[1] = 9, FIRST_FREE, 1, common
        run = 0
        while run < min(longest, len(pixels) - at) and pixels[U(at + run)] == common:
            run += 1
        code, start = runs[U(run)] if run else Whole(pixels[U(at)]), at
        at, slot, key = at + max(run, 1), 0, 0
        while at < len(pixels):
            key = code << 8 | Whole(pixels[U(at)])
            slot = (key * 40503 >> 4) % SLOTS
            while table[U(slot)] >= 0 and table[U(slot)] >> 12 != key:
                slot = (slot + 1) % SLOTS
            if table[U(slot)] < 0:
                break
            code, at = table[U(slot)] % CODES, at + 1
        state = put(out, state, code, width)
        if at < len(pixels):
            table[U(slot)] = key << 12 | free
            if at - start == run and pixels[U(at)] == common:
                longest, runs[U(run + 1)] = run + 1, free
        width += free == 1 << width
        free += 1
    state = put(out, state, END, width)
    return put(out, state, 0, 7)[0]
