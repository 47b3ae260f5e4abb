"""The regressions and classifiers as scikit-learn estimators. Their parameters are the models' own."""

from __future__ import annotations

import inspect
import warnings
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from pmmcli.core.arrays import Vector
from pmmcli.core.data import Samples
from pmmcli.core.errors import InputError, quoted
from pmmcli.core.matching import count_rows, places_of
from pmmcli.core.options import declared
from pmmcli.core.status import INFEASIBLE_OR_UNBOUNDED, SOLVED
from pmmcli.formats import memory
from pmmcli.formats.samples import SampleOptions, convert
from pmmcli.models.regression.monomials import FeatureNames, monomials
from pmmcli.solver import solve
from pmmcli.workflows.loading import Recipe, model_named
from pmmcli.workflows.predict import Fit

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.utils.class_weight import compute_sample_weight
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("pmmcli.estimators needs scikit-learn: pip install 'pmmcli[sklearn]'") from error

__all__ = [
    "CVaRRegressor",
    "HuberRegressor",
    "Lasso",
    "LinearSVC",
    "LinearSVR",
    "LogisticRegression",
    "PoissonRegressor",
    "QuantileRegressor",
]

SETTINGS = {"tol": 1e-6, "method": "auto", "time_limit": None, "max_iter": None, "threads": None}
SMALL_PENALTY = 1e-4  # the default, which makes a fit unique where there are few samples


class _Estimator(BaseEstimator):
    """A subclass names its model, and gets a constructor with that model's parameters and the solver's SETTINGS."""

    _model: ClassVar[str]

    def __init_subclass__(cls, model: str = "", **defaults: Any) -> None:
        if model:
            cls._model = model
            options = declared(model_named(model).parameters)
            known = {name: option.default for name, option in options.items()} | defaults
            cls.__init__ = _constructor(known | SETTINGS)  # type: ignore[method-assign]
            listed = "".join(f"\n        {name}: {option.help}" for name, option in options.items())
            cls.__doc__ = f"{cls.__doc__}\n\n    Args:{listed}\n        {', '.join(SETTINGS)}: As for `pmmcli.solve`.\n"
        super().__init_subclass__()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _fit(self, X: Any, y: Vector, sample_weight: Any) -> Self:
        params = self.get_params()
        params.pop("class_weight", None)  # it is in the weights already
        settings = {name: params.pop(name) for name in SETTINGS}
        samples = convert((X, y), SampleOptions(weights=sample_weight, sentinels=False))
        names = getattr(self, "feature_names_in_", None)
        if names is None:
            _refuse_names(params, samples.X.shape[1])
        samples = Samples(samples.X, samples.y, None if names is None else list(names), weights=samples.weights)
        if samples.weights is not None:
            samples = samples.take(np.flatnonzero(samples.weights))
        samples = replace(samples, has_classes="class_weight" in self.get_params())
        recipe = Recipe(None, self._model, params, held=samples)
        self.result_ = result = solve(recipe.load(), **settings)
        if result.status in INFEASIBLE_OR_UNBOUNDED:
            raise InputError(f"the fit is {result.status}: {result.message}")
        if result.status not in SOLVED:
            warnings.warn(f"the fit ended as {result.status}. {result.message}", ConvergenceWarning, stacklevel=3)
        self.coef_ = result.model["coef"]
        self.intercept_ = result.model["intercept"]
        self.n_iter_ = max(len(result.log) - 1, 1)
        return self

    @property
    def feature_importances_(self) -> Vector:
        """For each column of X, the magnitudes of the coefficients of all monomials that hold it, summed."""
        sizes = abs(np.atleast_2d(self.coef_)).sum(axis=0)
        if self.degree == 1:
            return sizes
        return (monomials(1 - np.eye(self.n_features_in_), self.degree) == 0) @ sizes

    def _values(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", dtype=float, reset=False)
        recipe = Recipe(None, self._model, {"degree": self.degree})
        return Fit(recipe.declaration, recipe.parameters, {"coef": self.coef_, "intercept": self.intercept_}).values(X)


def _refuse_names(params: dict[str, Any], features: int) -> None:
    """In a pipeline the columns may have moved, so names that X does not have cannot go by position."""
    made_up = FeatureNames(None, features, None, params.get("degree", 1))
    for name, value in params.items():
        labels = memory.labelled(name, value).labels if hasattr(value, "keys") else None
        if labels and not count_rows(labels) and None in places_of(labels, made_up):
            cause = f"{name} names features, such as {quoted(labels[0])}, but X has no names"
            raise InputError(f'{cause}; in a pipeline, call set_output(transform="pandas"), or give a plain list')


def _constructor(defaults: dict[str, Any]) -> Any:
    """scikit-learn finds an estimator's parameters in the signature of its constructor."""
    kinds = inspect.Parameter
    keywords = [kinds(name, kinds.KEYWORD_ONLY, default=value) for name, value in defaults.items()]
    signature = inspect.Signature([kinds("self", kinds.POSITIONAL_OR_KEYWORD), *keywords])

    def __init__(self: Any, **given: Any) -> None:
        signature.bind(self, **given)
        vars(self).update(defaults | given)

    __init__.__signature__ = signature  # type: ignore[attr-defined]
    return __init__


class _Regressor(RegressorMixin, _Estimator):
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=float, y_numeric=True)
        return self._fit(X, y, _weights(sample_weight, len(y)))

    def predict(self, X: Any) -> Vector:
        return self._values(X)


class _Classifier(ClassifierMixin, _Estimator):
    """`coef_` has one row for two classes, and one for each of more. `class_weight` may also be a dict."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=float)
        check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise ValueError("the target has only one class, so there is nothing to tell apart")
        weights = _weights(sample_weight, len(y))
        if self.class_weight not in (None, "none"):
            weights = np.ones(len(y)) if weights is None else weights
            totals = np.bincount(codes, weights)
            balancing = np.divide(totals.mean(), totals, out=np.zeros(len(totals)), where=totals > 0)[codes]
            weights = weights * (
                balancing if self.class_weight == "balanced" else compute_sample_weight(self.class_weight, y)
            )
        self._fit(X, codes, weights)
        self.classes_ = classes
        fitted = np.array(self.result_.model["classes"], int)
        if len(fitted) < len(classes):  # a class without weight keeps its place, and is never predicted
            signs = np.array([-1.0, 1.0]) if len(fitted) == 2 else 1.0
            coef, intercept = self.coef_, self.intercept_
            self.coef_ = np.zeros((len(classes), coef.shape[-1]))
            self.intercept_ = np.full(len(classes), -np.inf)
            self.coef_[fitted] = np.reshape(signs, (-1, 1)) * coef
            self.intercept_[fitted] = signs * intercept
        self.coef_ = np.atleast_2d(self.coef_)
        self.intercept_ = np.atleast_1d(self.intercept_)
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        values = self._values(X)
        return values[:, 0] if values.shape[1] == 1 else values

    def predict(self, X: Any) -> Vector:
        values = self.decision_function(X)
        return self.classes_[(values > 0).astype(int) if values.ndim == 1 else values.argmax(axis=1)]


def _weights(sample_weight: Any, size: int) -> Vector | None:
    if sample_weight is None:
        return None
    given = np.full(size, sample_weight) if np.isscalar(sample_weight) else sample_weight
    weights = check_array(given, ensure_2d=False, dtype=float, input_name="sample_weight")
    if not weights.any():
        raise ValueError("every sample's weight is zero")
    return weights


class QuantileRegressor(_Regressor, model="quantile", l1=SMALL_PENALTY):
    """Quantile regression. `l1` is the `alpha` of scikit-learn's own."""


class HuberRegressor(_Regressor, model="huber", l2=SMALL_PENALTY):
    """Robust regression with Huber's loss, whose `delta` is in the units of the target."""


class LinearSVR(_Regressor, model="svr", l2=SMALL_PENALTY):
    """Support vector regression. `l2` is 1 / (C N) for N samples."""


class Lasso(_Regressor, model="lasso", l1=0.01):
    """Least squares with l1, ridge and total-variation penalties. `l1` is the `alpha` of scikit-learn's Lasso."""


class PoissonRegressor(_Regressor, model="poisson", l2=SMALL_PENALTY):
    """Regression of counts on a logarithmic scale. `l2` is the `alpha` of scikit-learn's own."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def predict(self, X: Any) -> Vector:
        return np.exp(self._values(X))


class CVaRRegressor(_Regressor, model="cvar-regression", intercept=True):
    """Regression on the sum of the largest absolute residuals."""

    def fit(self, X: Any, y: Any) -> Self:  # type: ignore[override]
        return super().fit(X, y)


class LinearSVC(_Classifier, model="svm", l2=0.01):
    """A linear support vector machine. `l2` is 1 / (C N) for N samples."""


class LogisticRegression(_Classifier, model="logistic", l2=0.01):
    """Logistic regression, with one fit against the rest for each of several classes. `l2` is 1 / (C N)."""

    def predict_log_proba(self, X: Any) -> np.ndarray:
        values = self.decision_function(X)
        logs = -np.logaddexp(0, np.column_stack([values, -values]) if values.ndim == 1 else -values)
        return logs - np.logaddexp.reduce(logs, axis=1, keepdims=True)

    def predict_proba(self, X: Any) -> np.ndarray:
        return np.exp(self.predict_log_proba(X))
