"""The public data sets that the comparisons and tests read, and the model fitted to each.

The files are not part of this project; docs/validation.md says where each comes from. Put them
in one folder and name it in RQR_DATA, which defaults to ../shared/data beside the checkout.
"""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from rqr_plugin import from_event_times

FOLDER = Path(os.environ.get("RQR_DATA", Path(__file__).resolve().parents[3] / "shared" / "data"))

_DOTTED = {"start_col": "t.start", "stop_col": "t.stop"}
FIT_ARGS: dict[str, dict[str, Any]] = {
    "cgd": {
        "start_col": "tstart",
        "stop_col": "tstop",
        "event_col": "status",
        "formula": "treat + age + sex",
    },
    "bladder1": {
        "event_col": "status",
        "event_coding": [1],
        "formula": "treatment + number + size",
    },
    "rats2": {"start_col": "time1", "stop_col": "time2", "event_col": "status", "formula": "trt"},
    "readmission": {**_DOTTED, "formula": "chemo + sex + dukes"},
    "hfaction_cpx9": {
        "id_col": "patid",
        "event_col": "status",
        "event_coding": [2],
        "formula": "trt_ab + age60",
    },
    "asthma": {
        "id_col": "id.w",
        "start_col": "start.w",
        "stop_col": "stop.w",
        "event_col": "st.w",
        "formula": "trt.w",
    },
    "staph": {**_DOTTED, "formula": "hiv"},
    "skinTumor": {
        "event_col": "count",
        "event_coding": "count",
        "formula": "dfmo + male + age + np.log(priorTumor)",
    },
    "onlineretail": {"formula": "uk + np.log1p(first_value) + np.log(first_lines)"},
    "cdnow": {"formula": "np.log(first_cds) + np.log1p(first_value)"},
    "colorectal": {"formula": "treatment + age + who + resection"},
    "blaTum": {"event_coding": "count", "formula": "treatment + size + num"},
    "vivax": {"formula": "arm"},
    "grocery": {"formula": "cohort"},
    "fert": {"formula": "age10 + ses"},
    "reduce": {"formula": "treatment"},
    "migraine": {"formula": "medication + age10 + sex"},
}

# What a study's design calls for, beyond its columns and formula. Late entry, gaps and counts at
# visits are found by the fitter itself.
OPTIONS: dict[str, dict[str, Any]] = {
    "bladder1": {"terminal_col": "status", "terminal_coding": [2, 3]},
    "readmission": {"terminal_col": "death", "time_varying": "charlson"},
    "hfaction_cpx9": {"terminal_col": "status", "terminal_coding": [1]},
    "colorectal": {"terminal_col": "death"},
    "vivax": {"strata": "arm"},
    "reduce": {"terminal_col": "death"},
}


def suited(name: str) -> dict[str, Any]:
    """All the arguments of ``fit`` for a data set."""
    return FIT_ARGS[name] | OPTIONS.get(name, {})


def load(name: str) -> pd.DataFrame:
    """A data set as a counting-process frame."""
    df = pd.read_csv(FOLDER / f"{name}.csv")
    args = FIT_ARGS[name]
    if name in ("hfaction_cpx9", "skinTumor"):
        return from_event_times(
            df, id_col=args.get("id_col", "id"), time_col="time", event_col=args["event_col"]
        )
    if name == "rats2":
        # These rats' rows overlap, and the file does not say which of them are right.
        return df[~df["id"].isin([6, 14, 31])]
    return df
