"""Vector arithmetic for numba: several tiles in the lanes of one register."""
