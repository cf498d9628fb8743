"""What a simulated data set was drawn from."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from rqr_plugin.estimation.quantiles import as_taus
from rqr_plugin.simulation.designs import Curves
from rqr_plugin.simulation.request import evaluate


@dataclass(frozen=True)
class Truth:
    """What a simulated data set was drawn from.

    Attributes
    ----------
    risks : pandas.Series
        Each subject's latent risk, by id.
    time_varying : pandas.Series
        The true ``coef`` of ``time_varying_summary``; empty with no such covariate.
    terminal : pandas.Series
        The true ``coef`` of ``terminal_summary``; empty with no terminal event.
    """

    risks: pd.Series
    time_varying: pd.Series
    terminal: pd.Series
    _curves: Curves
    _names: list[str]

    def coefficients_at(self, taus: Any) -> pd.DataFrame:
        """Return the true coefficients.

        Parameters
        ----------
        taus : float or array-like
            Quantiles strictly between 0 and 1.

        Returns
        -------
        pandas.DataFrame
            One row a quantile, one column a covariate, ``Intercept`` first.
        """
        quantiles = as_taus(taus)
        values = evaluate(self._curves, quantiles, len(self._names))
        return pd.DataFrame(
            values, pd.Index(quantiles, name="tau"), pd.Index(self._names, name="covariate")
        )
