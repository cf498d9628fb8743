"""The factor γ^(αδ)·exp(−c·γ^α) by which a terminal event multiplies the likelihood of a risk γ.

Here c is the subject's cumulative hazard at a risk of 1, δ is 1 if it died, and α is the link.
"""

from rqr_plugin.arrays import Floats
from rqr_plugin.estimation.kernels.compiled import inlined
from rqr_plugin.estimation.kernels.lanes import Lanes, any_less, exp, load, spread

# What a block of subjects has: log c, δ and α.
LOG_HAZARD, DIED, LINK, DEATH_INPUTS = range(4)

Death = tuple[Lanes, Lanes, Lanes]


@inlined
def death_inputs(survival: Floats, block: int) -> Death:
    """One block's inputs. Without a terminal event, they make the factor a constant."""
    if len(survival) == 0:
        return spread(0.0), spread(0.0), spread(0.0)
    at = DEATH_INPUTS * block
    return load(survival, at + LOG_HAZARD), load(survival, at + DIED), load(survival, at + LINK)


@inlined
def is_linked(death: Death) -> bool:
    """Whether the factor depends on the risk at all."""
    return any_less(0.0, death[LINK] * death[LINK])


@inlined
def expected_deaths(death: Death, log_risk: Lanes) -> Lanes:
    """c·γ^α. The functions below take it as ``expected``."""
    return exp(death[LOG_HAZARD] + death[LINK] * log_risk)


@inlined
def factor(death: Death, log_risk: Lanes, expected: Lanes) -> Lanes:
    """The factor itself."""
    return exp(death[DIED] * death[LINK] * log_risk - expected)


@inlined
def link_score(death: Death, log_risk: Lanes, expected: Lanes) -> Lanes:
    """The derivative of the factor's log in α."""
    return (death[DIED] - expected) * log_risk


@inlined
def slopes_in_log_risk(death: Death, log_risk: Lanes, expected: Lanes) -> Death:
    """The derivatives of the factor's log, of `expected_deaths` and of `link_score`."""
    link, excess = death[LINK], death[DIED] - expected
    return link * excess, link * expected, excess - link * expected * log_risk
