"""The Runge-Kutta methods, as Butcher tableaux."""

from typing import NamedTuple


class Tableau(NamedTuple):
    """`stages` holds the rows of the matrix after the first, and `weights` gives the new state.

    The slope at the new state is always worked out, as it starts the next step. An adaptive method
    has `check`: the weights of a solution one order lower, which may use that slope too.
    A fixed-step method has `stable_to`: the largest decay rate times step that it can bear.
    """

    order: int
    stages: tuple[tuple[float, ...], ...]
    weights: tuple[float, ...]
    check: tuple[float, ...] = ()
    stable_to: float = 0.0


# fmt: off
TABLEAUX = {
    # Bogacki and Shampine's 5(4) pair. It needs a third fewer slopes than Dormand-Prince for the
    # same error on squirrelpox, and is stable over a longer step for each slope.
    "adaptive": Tableau(
        order=5,
        stages=(
            (1/6,),
            (2/27, 4/27),
            (183/1372, -162/343, 1053/1372),
            (68/297, -4/11, 42/143, 1960/3861),
            (597/22528, 81/352, 63099/585728, 58653/366080, 4617/20480),
            (174197/959244, -30942/79937, 8152137/19744439, 666106/1039181, -29421/29068,
             482048/414219),
        ),
        weights=(587/8064, 0, 4440339/15491840, 24353/124800, 387/44800, 2152/5985, 7267/94080),
        check=(2479/34992, 0, 123/416, 612941/3411720, 43/1440, 2272/6561, 79937/1113912,
               3293/556956),
    ),
    "rkf45": Tableau(
        order=5,
        stages=(
            (1/4,),
            (3/32, 9/32),
            (1932/2197, -7200/2197, 7296/2197),
            (439/216, -8, 3680/513, -845/4104),
            (-8/27, 2, -3544/2565, 1859/4104, -11/40),
        ),
        weights=(16/135, 0, 6656/12825, 28561/56430, -9/50, 2/55),
        check=(25/216, 0, 1408/2565, 2197/4104, -1/5, 0, 0),
    ),
    "rk4": Tableau(
        order=4,
        stages=((1/2,), (0, 1/2), (0, 0, 1)),
        weights=(1/6, 1/3, 1/3, 1/6),
        stable_to=2.785,
    ),
    "midpoint": Tableau(order=2, stages=((1/2,),), weights=(0, 1), stable_to=2.0),
    "euler": Tableau(order=1, stages=(), weights=(1,), stable_to=2.0),
}
# fmt: on
