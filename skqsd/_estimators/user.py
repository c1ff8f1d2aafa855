import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY

import numpy as np

from .._densities.base import Density
from .._model.observation import LossStep, Observation, UserLoss
from .._recursions.base import Recursion
from .._scores.user import UserStep, estimated, required
from .._trace.graph import Value
from .._trace.parameters import Param
from .._trace.userland import Snapshot
from .._utils import checks
from .base import MovingModel, choose_density
from .volatility import MedianScaleMixin


class Model(MovingModel, MedianScaleMixin):
    """An observation-driven model whose recursion is your own function.

    `predict` gives the conditional mean, and `transform` the states.

    Parameters
    ----------
    step : callable
        The arithmetic of one row, in the data's units. It returns a dict of the next row's states.
        A state that is named after a parameter of `dist` sets that parameter; any other is your
        own, and starts at 0. The function's arguments are matched by name:

        - `y` is the row's observation, and `x` the covariates' effect on the next row;
        - the name of a column in `exog` gives that column on the next row, lagged by `exog_lag`.
          It then has no part in `x`;
        - a state's name gives its current value, and that of a constant parameter of `dist` its
          value;
        - those with a default, which come last, are estimated. A number is the starting value, and
          a `Param` gives bounds too.
    dist : str or density, default="normal"
        The law of the series, as in `GAS`.
    target : {"mean", "variance"}, default="mean"
        What `predict` gives and the methods other than "mle" fit. "variance" allows all eight.
    loss : callable, optional
        A row's loss, which is then minimised in place of any likelihood. It takes `y`, and by name
        the states that it scores and any of the step's parameters; its own arguments with a default
        are estimated too. `predict` gives the first of those states in the step's dict, and `score`
        minus the mean loss. What needs a density is refused.
    ngqmle_df : float, default=7
        The degrees of freedom of the t likelihood that ``method="ngqmle"`` maximises.

    Notes
    -----
    On a missing row the step is averaged over y = mean -+ one standard deviation, or takes the
    mean if the support has a lower end. States are kept within the bounds of their parameters.
    Under a `loss` the states stay where they are.

    `initial_state` may be a dict of any states' first values.

    Examples
    --------
    >>> from skqsd import custom, datasets
    >>> def step(y, mean, variance, omega=0.05, alpha=0.1, beta=0.8):
    ...     return {"variance": omega + alpha * (y - mean) ** 2 + beta * variance}
    >>> custom.Model(step, "t").fit(datasets.load_sp500()).params_.round(2).to_dict()
    {'omega': 0.01, 'alpha': 0.1, 'beta': 0.9, 'mean': 0.06, 'xi': 0.15}
    """

    step: Callable[..., Mapping[str, Value]] | None = None
    dist: str | Density = "normal"
    _: KW_ONLY
    target: str = "mean"
    loss: Callable[..., Value] | None = None
    ngqmle_df: float = 7

    @property
    def loss_(self) -> float:
        """The `loss`, summed over the criterion's rows."""
        if self._fit.model.has_density:
            raise AttributeError("loss_ exists only after a fit with loss=. See loglik_.")
        return -self._fit.criterion

    def _parts(self) -> tuple[Recursion, Density | Observation]:  # type: ignore[override]
        if self.loss is None:
            return super()._parts()
        recursion = self._loss_recursion()
        return recursion, recursion.loss

    def _function(self) -> Snapshot:
        if not callable(self.step) or not inspect.signature(self.step).parameters:
            raise ValueError(f"step must be a function of y and the states; got {self.step!r}.")
        return Snapshot(self.step)

    def _recursion(self) -> UserStep:
        density, function = choose_density("dist", self.dist), self._function()
        known = density.parameters()
        if not (dynamic := [name for name in function.keys or () if name in known]):
            raise ValueError(
                f"step must return a dict with the next value of one or more of {list(known)}, the "
                f"parameters of dist={self.dist!r}."
            )
        inputs = self._inputs(function, list(known))
        variance = checks.one_of("target", self.target, ("mean", "variance")) == "variance"
        if variance and ("variance" not in dynamic or "mean" not in known):
            raise ValueError(
                'target="variance" needs a dist with the parameters mean and variance, such as '
                '"t", and a step that returns the next variance.'
            )
        return UserStep(
            density=density,
            dynamic=tuple(dict.fromkeys(["variance"] * variance + dynamic)),
            function=function,
            inputs=inputs,
            given=self._given(function, known),
            predicts_variance=variance,
        )

    def _loss_recursion(self) -> LossStep:
        defaults = {"dist": "normal", "target": "mean", "mean_exog": None}
        if clashes := [n for n, usual in defaults.items() if repr(getattr(self, n)) != repr(usual)]:
            raise ValueError(f"loss takes the place of a density, so leave out {clashes}.")
        if not callable(self.loss):
            raise ValueError(f"loss must be a function of y and the states; got {self.loss!r}.")
        function, loss = self._function(), UserLoss(Snapshot(self.loss))
        states, needed = function.keys or (), required(loss.function)
        dynamic = tuple(name for name in states if name in needed)
        valid = ["y", *states, *estimated(function)]
        if "y" not in needed or not dynamic or loss.function.keys or {*needed} - {*valid}:
            raise ValueError(
                "loss must return one value, and take y and one or more of the states in the dict "
                f"that step returns. Its arguments without a default are {needed}; choose from "
                f"{valid}."
            )
        if twice := [name for name in loss.parameters() if name in valid]:
            raise ValueError(
                f"The arguments {twice} of loss are given by the step. Put them first, without "
                "defaults."
            )
        inputs = self._inputs(function, list(loss.parameters()))
        given = self._given(function, {})
        return LossStep(function=function, dynamic=dynamic, inputs=inputs, given=given, loss=loss)

    def _inputs(self, function: Snapshot, known: Sequence[str]) -> tuple[str, ...]:
        """Check the step function's arguments, and return those that name columns of `exog`."""
        states = function.keys or ()
        if {"x", "y"} & {*states, *known} or not all(isinstance(name, str) for name in states):
            raise ValueError("States and parameters need names, other than x and y. Rename them.")
        own = ["y", "x", *dict.fromkeys([*states, *known])]
        listed = [] if self.exog is None else np.ravel(np.array(self.exog, object)).tolist()
        columns = [name for name in listed if isinstance(name, str) and name not in own]
        valid = [*own, *columns]
        arguments, needed = list(inspect.signature(function).parameters), required(function)
        if unknown := [name for name in needed if name not in valid]:
            raise ValueError(
                f"The arguments {unknown} of step are none of {valid}. Return their next values to "
                "make them states, give them starting values as defaults to have them estimated, "
                "or list them in exog if they are columns."
            )
        if wrong := [name for name in arguments[len(needed) :] if name in (*valid, *needed)]:
            raise ValueError(
                f"The arguments {wrong} of step are given by the model. Put them first, without "
                "defaults."
            )
        return tuple(name for name in columns if name in needed)

    def _given(
        self, function: Snapshot, known: Mapping[str, Param]
    ) -> tuple[tuple[str, float], ...]:
        named: Mapping = self.initial_state if isinstance(self.initial_state, Mapping) else {}
        given = []
        for name, value in named.items():
            checks.one_of("A key of initial_state", name, function.keys or ())
            label, param = f"initial_state[{name!r}]", known.get(name, Param())
            low, high = param.low, param.high
            if not low <= (first := checks.real(label, value)) <= high:
                raise ValueError(f"{label} is {first:g}, but must lie in [{low:g}, {high:g}].")
            given.append((name, first))
        return tuple(given)
