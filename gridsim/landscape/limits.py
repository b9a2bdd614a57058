"""Refusing a map that is too large before any memory is spent on it."""

from gridsim.errors import InputError

MAX_TILES = 200_000_000
LOADING_BYTES_PER_TILE = 50
_ALWAYS_FITS = 1_000_000


def check_size(rows: int, cols: int, remedy: str, held_in_memory: bool = True) -> None:
    tiles = rows * cols
    if tiles <= _ALWAYS_FITS:
        return
    needed = tiles * LOADING_BYTES_PER_TILE
    estimate = f"{rows:,} x {cols:,} is {tiles:,} tiles (about {needed / 1e9:,.1f} GB to load)"
    if tiles > MAX_TILES:
        raise InputError(f"{estimate}, and the limit is {MAX_TILES:,}. {remedy}")
    if held_in_memory:
        import psutil

        free = psutil.virtual_memory().available
        if needed > free:
            raise InputError(f"{estimate}, and {free / 1e9:.1f} GB of memory is free. {remedy}")
