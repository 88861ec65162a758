"""The parameters of a model that statsmodels has fitted."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np


def fitted_arima(fitted: Any) -> dict[str, Any]:
    """Return the arguments of `ARIMA`."""
    model = fitted.model
    values = dict(zip(model.param_names, np.asarray(fitted.params), strict=True))
    d, seasonal_d, period = model.orig_k_diff, model.orig_k_seasonal_diff, model.seasonal_periods
    found: dict[str, Any] = {"d": d, "sigma": np.sqrt(values.get("sigma2", fitted.scale))}
    if seasonal_d:
        found |= {"seasonal_d": seasonal_d, "period": period}
        found |= {"ar": -fitted.polynomial_ar[1:], "ma": fitted.polynomial_ma[1:]}
        found["seasonal_ar"] = -fitted.polynomial_seasonal_ar[period::period]
        found["seasonal_ma"] = fitted.polynomial_seasonal_ma[period::period]
    else:
        found |= {"ar": -fitted.polynomial_reduced_ar[1:], "ma": fitted.polynomial_reduced_ma[1:]}
    constant = values.get("intercept", 0)
    constant += _regression_mean(model, values) * fitted.polynomial_reduced_ar.sum()
    if not (d or seasonal_d):
        return found | {"mean": constant / fitted.polynomial_reduced_ar.sum()}
    observed = np.ravel(model.orig_endog)
    latest = observed[np.isfinite(observed)][-period if seasonal_d else -1 :]
    return found | {"mean": latest.mean(), "drift": constant}


def _regression_mean(model: Any, values: Mapping[str, float]) -> float:
    """Return the constant that the regressors add to the differenced series, or refuse them."""
    others = [x for x in values if x not in ("sigma2", "intercept") and x[:3] not in ("ar.", "ma.")]
    if model.state_regression:
        others = ["regressors in its state"]
    elif model.exog is None and not others:
        return 0.0
    elif model.exog is not None and len(others) == model.exog.shape[1]:
        effect = np.asarray(model.orig_exog).reshape(-1, len(others)) @ [values[x] for x in others]
        for lag in [1] * model.orig_k_diff + [model.seasonal_periods] * model.orig_k_seasonal_diff:
            effect = effect[lag:] - effect[:-lag]
        if np.ptp(effect) <= 1e-9 * abs(effect).max():
            return float(effect[0])
    raise ValueError(
        f"fitted has regressors or a trend ({', '.join(others)}), which an ARIMA block cannot "
        "hold; refit without."
    )
