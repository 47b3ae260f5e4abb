"""The numbers of the interior method. Ours are tuned on the Netlib and Maros-Meszaros problems."""

from __future__ import annotations

from typing import NamedTuple


class LeastRegularisation(NamedTuple):
    """As small as rounding allows, in the units of |y|/|x|. Each rises while solves are inaccurate, and falls
    while it holds the iterate back.
    """

    first: float = 1e-13
    rho: float = 3e-11
    delta: float = 1e-13
    inaccurate: float = 10.0  # the error of a solve, in units of its tolerance
    useless: float = 1e3  # a step with such an error is rejected,
    blocked: float = 0.1  # unless the step is longer than this
    rise: float = 30.0
    fall: float = 3.0
    delta_rise: float = 3.0
    drag_share: float = 0.3  # of a residual, from which the proximal term is what keeps it up
    drag_over_mu: float = 1000.0  # from which that matters to the gap
    harmless_drag: float = 1.0  # delta y^2 over mu
    max_harmless: float = 1e-8
    harmless_rho_drag: float = 0.1  # rho x^2 over mu
    max_harmless_rho: float = 1e-6
    relief: float = 10.0
    min_factor: float = 1e-12
    max_factor: float = 1e4
    least_size: float = 1e-8  # of x and of y
    balance: tuple[float, float] = (1e-4, 1e3)  # the range of |y|/|x|


class PublishedRegularisation(NamedTuple):
    """It falls with mu, as in the authors' code."""

    first: float = 8.0
    decrease: float = 0.95  # of either residual, which earns the full rate
    slow_share: float = 2 / 3  # of that rate, otherwise
    most_over_mu: float = 30.0  # Section 2.2 asks that it keep pace with mu
    rate_without_pairs: float = 0.9
    floor: float = 5e-10
    stalled_floor: float = 5e-13
    stalls: int = 5


class Centring(NamedTuple):
    """A step aims at mu factor r^power, where r is the share of mu that the predictor leaves."""

    factor: float
    power: int


class Correctors(NamedTuple):
    """Gondzio's centrality correctors."""

    long_enough: float = 0.9  # a step that needs none
    stretch: float = 1.5  # a corrector aims at stretch times the step, plus bonus
    bonus: float = 0.3
    least_gain: float = 1.01
    centring: Centring = Centring(0.06, 2)  # they keep the products together, so an LP's step can aim much lower


class Shift(NamedTuple):
    """Short exact steps far from feasibility mean that the start was too small, so the iterate moves inside."""

    short_step: float = 0.25
    steps: int = 2
    factor: float = 50.0  # times their mean, by which slacks and multipliers grow
    far: float = 1e-3  # of the first primal error, or of the gradient, whose scale is 1
    rounding: float = 1e-6  # of |x|, which may be running away along a ray


class Accuracy(NamedTuple):
    """Of the Newton systems."""

    forcing: float = 5e-2  # the residual of a solve, over that of the point
    matrix_free_forcing: float = 1e4  # a refinement then costs as much as a step, so it waits until progress stops
    mu_share: float = 1e-3  # the point's residual counts as at least this share of mu
    floor: float = 1e-14
    error_growth: float = 100.0  # the most by which one iteration is expected to raise the error of a direct solve
    least_error: float = 1e-10
    suspect_step: float = 0.01  # a shorter step is checked whatever error was expected
    krylov_share: float = 0.1  # of mu: a preconditioner needs more regularisation than a factor does
    krylov_regularisation: tuple[float, float] = (3e-7, 1e-4)


class Start(NamedTuple):
    equality_weight: float = 1e4
    far: float = 100.0  # a limit beyond this distance must not drag the point along
    margin: float = 1e-2
    box_margin: float = 0.05  # of its width, between a multiplier and the end of its box
    warm_box_margin: float = 0.1
    overshoot: float = 1.5  # of the most negative entry, as Mehrotra has it
    largest_product: float = 100.0  # over the mean
    limits_power: float = 0.4  # the weight of the limits' products, beside the samples', in their geometric mean
    most_pull: float = 0.3  # a fit's constraints add at most this to its gradient, whose scale is 1
    least_mu: float = 1e-9
    regularisation: float = 1e-10
    accuracy: float = 1e-4


class Damping(NamedTuple):
    """Keeps a loss in its domain, and within about twice its quadratic model."""

    overshoot: float = 1.05
    model_factor: float = 2.2
    backtrack: float = 0.7
    shortest: float = 1e-8


class DroppingRule(NamedTuple):
    small: float = 1e-3  # of the largest variable
    margin: float = 0.2  # by which the gradient must fall short of moving a variable, relative to its l1 weight
    share: float = 0.5  # of the variables, that must go at once to be worth a new system
    least_weights: int = 200  # l1 weights, from which it runs unasked
    drop_epsilon: float | None = None  # with either of these, rule (3.5) replaces `small` and `margin`
    drop_xi: float | None = None
    published: tuple[float, float] = (1e-4, 100.0)  # their defaults


class Parameters(NamedTuple):
    regularisation: LeastRegularisation | PublishedRegularisation
    boundary_gap: tuple[float, float]  # the least and the most of the way to the boundary that a step leaves
    correctors: Correctors | None
    shift: Shift | None
    tether: float = 0.0  # a ridge of this times mu keeps x below 1 / sqrt(tether) along a ray of optimal points
    gap_over_mu: float = 0.1  # that gap, over the share of mu that the step leaves
    centring: Centring = Centring(1.0, 3)  # Mehrotra's
    parting: float = 0.1  # under least squares, x and y take one step length, unless either is blocked below this
    patience: int = 10  # iterations without progress
    warm_patience: int = 3
    progress: float = 0.9  # of the least error so far
    growth: float = 2.0  # of x or of y, which counts as progress on the way to a distant optimum
    largest_size: float = 1e20
    useful_mu: float = 1e-24  # below this, a falling mu is no progress
    least_mu: float = 1e-40
    holding: float = 1e-2  # s over z/width, below which an l1 term holds its variable at zero
    accuracy: Accuracy = Accuracy()
    start: Start = Start()
    damping: Damping = Damping()
    dropping: DroppingRule = DroppingRule()


TUNED = Parameters(LeastRegularisation(), (1e-5, 0.05), Correctors(), Shift(), tether=1e-11)
PAPER = Parameters(
    PublishedRegularisation(),
    (1 - 0.995, 1 - 0.995),
    None,
    None,
    start=Start(equality_weight=1 / 10, limits_power=0),  # Mehrotra's, with AA' + 10 I
    dropping=DroppingRule(share=0, drop_epsilon=1e-4),
)
