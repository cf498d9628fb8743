"""What was found, in plain sentences that claim no more than the tests and the checks allow.

They are for a reader who does not program, so they name no function or argument.
"""

from rqr_plugin.report.page.analysis import Analysis
from rqr_plugin.report.page.findings import changes, effects, study, treatment
from rqr_plugin.report.page.findings.topic import Topic


def findings(found: Analysis) -> list[Topic]:
    """Every topic, in the order in which they are read. A treatment comes first."""
    if (lead := found.treatment) is None:
        topics = [study.events(found), effects.of_covariates(found), changes.with_risk(found)]
    else:
        topics = [
            treatment.arms(found, lead),
            effects.of_treatment(found, lead),
            treatment.events_prevented(found, lead),
            treatment.survival(found, lead),
            changes.with_risk(found),
            effects.of_covariates(found),
        ]
    topics += [
        effects.of_varying_covariates(found),
        study.frailty(found),
        study.terminal_event(found),
        study.range_of_quantiles(found),
    ]
    return [topic for topic in topics if topic is not None]
