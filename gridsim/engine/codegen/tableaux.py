"""The Runge-Kutta methods, as Butcher tableaux."""

from typing import NamedTuple


class Tableau(NamedTuple):
    """`stages` holds the rows of the matrix after the first, and `weights` gives the new state.

    The derivative at the new state is always worked out, as it starts the next step. An adaptive
    method has `error`: the weights, that derivative's last, of its gap to a lower-order solution.
    That gap can be near 0 by chance in a long step. `rough`, the weights of a third solution of
    still lower order, gives a second gap that is not near 0 at the same time.
    A fixed-step method has `stable_to`: the largest decay rate times step that it can bear.
    """

    order: int
    stages: tuple[tuple[float, ...], ...]
    weights: tuple[float, ...]
    error: tuple[float, ...] = ()
    overstates: float = 1.0  # how many times that gap exceeds the true error, as a rule
    stable_to: float = 0.0
    rough: tuple[float, ...] = ()

    @property
    def rows(self) -> tuple[tuple[float, ...], ...]:
        return (*self.stages, self.weights)

    @property
    def error_weights(self) -> list[float]:
        """They give the error for each year of the step or, failing that, the curvature."""
        if self.error:
            return [weight / self.overstates for weight in self.error]
        reach = self.rows[0][0]
        return [-1 / reach, 1 / reach] + [0.0] * len(self.stages)


# fmt: off
TABLEAUX = {
    # Dormand and Prince's eighth-order method with its fifth-order check (Hairer, Nørsett and
    # Wanner's DOP853). Its long steps cost less than a fifth-order pair's for the same error.
    "adaptive": Tableau(
        order=8,
        stages=(
            (0.05260015195876773,),
            (0.0197250569845379, 0.0591751709536137),
            (0.02958758547680685, 0, 0.08876275643042054),
            (0.2413651341592667, 0, -0.8845494793282861, 0.924834003261792),
            (0.037037037037037035, 0, 0, 0.17082860872947386, 0.12546768756682242),
            (0.037109375, 0, 0, 0.17025221101954405, 0.06021653898045596, -0.017578125),
            (0.03709200011850479, 0, 0, 0.17038392571223998, 0.10726203044637328,
             -0.015319437748624402, 0.008273789163814023),
            (0.6241109587160757, 0, 0, -3.3608926294469414, -0.868219346841726, 27.59209969944671,
             20.154067550477894, -43.48988418106996),
            (0.47766253643826434, 0, 0, -2.4881146199716677, -0.590290826836843,
             21.230051448181193, 15.279233632882423, -33.28821096898486, -0.020331201708508627),
            (-0.9371424300859873, 0, 0, 5.186372428844064, 1.0914373489967295, -8.149787010746927,
             -18.52006565999696, 22.739487099350505, 2.4936055526796523, -3.0467644718982196),
            (2.273310147516538, 0, 0, -10.53449546673725, -2.0008720582248625, -17.9589318631188,
             27.94888452941996, -2.8589982771350235, -8.87285693353063, 12.360567175794303,
             0.6433927460157636),
        ),
        weights=(0.054293734116568765, 0, 0, 0, 0, 4.450312892752409, 1.8915178993145003,
                 -5.801203960010585, 0.3111643669578199, -0.1521609496625161, 0.20136540080403034,
                 0.04471061572777259),
        error=(0.01312004499419488, 0, 0, 0, 0, -1.2251564463762044, -0.4957589496572502,
               1.6643771824549864, -0.35032884874997366, 0.3341791187130175, 0.08192320648511571,
               -0.022355307863886294, 0),
        overstates=30,
        rough=(0.2440944881889764, 0, 0, 0, 0, 0, 0, 0, 0.7338466882816118, 0, 0,
               0.022058823529411766),
    ),
    # Cash and Karp's pair, for spans that one step of any method would cross.
    "short": Tableau(
        order=5,
        stages=(
            (1/5,),
            (3/40, 9/40),
            (3/10, -9/10, 6/5),
            (-11/54, 5/2, -70/27, 35/27),
            (1631/55296, 175/512, 575/13824, 44275/110592, 253/4096),
        ),
        weights=(37/378, 0, 250/621, 125/594, 0, 512/1771),
        error=(-277/64512, 0, 6925/370944, -6925/202752, -277/14336, 277/7084, 0),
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
        error=(1/360, 0, -128/4275, -2197/75240, 1/50, 2/55, 0),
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
