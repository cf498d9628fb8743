"""The saved form of the data that a fit keeps."""

import pandas as pd

from rqr_plugin.data.design.matrix import Design
from rqr_plugin.data.schema import Schema
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.data.time.origins import Origins
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.saving.keys import State, load_fields, save_fields


def _save_design(design: Design) -> State:
    """The formula and its inputs, from which the design is built again."""
    covariates = {
        name: {"codes": column.cat.codes.to_numpy(), "levels": column.cat.categories.tolist()}
        if isinstance(column.dtype, pd.CategoricalDtype)
        else {"values": column.to_numpy()}
        for name, column in design.table.items()
    }
    return {
        "formula": design.formula,
        "names": design.names,
        "ids": design.table.index.to_numpy(),
        "covariates": covariates,
        "weights": design.weights,
    }


def _load_design(state: State, schema: Schema) -> Design:
    covariates = {
        name: saved["values"]
        if "values" in saved
        else pd.Categorical.from_codes(saved["codes"], saved["levels"])
        for name, saved in state["covariates"].items()
    }
    table = pd.DataFrame(covariates, pd.Index(state["ids"], name=schema.id_col))
    design = Design(state["formula"], table, state["weights"])
    if design.names != state["names"]:
        raise ValueError(
            f"The saved formula now gives the terms {design.names}, not {state['names']}. "
            "Install the version of formulaic that the model was fitted with."
        )
    return design


def _save_origins(origins: Origins) -> State:
    values = origins.values
    return {"ids": values.index.to_numpy(), "values": values.to_numpy(), "kind": origins.kind}


def _load_origins(state: State) -> Origins:
    return Origins(pd.Series(state["values"], state["ids"]), state["kind"])


def save_subjects(subjects: Subjects) -> State:
    """The data that a fit keeps."""
    schema = save_fields(subjects.schema)
    for key in ("event_coding", "terminal_coding"):
        schema[key] = schema[key] if isinstance(schema[key], str) else list(schema[key])
    return {
        "schema": schema,
        "design": _save_design(subjects.design),
        "varying": [_save_design(design) for design in subjects.varying],
        "follow_up": save_fields(subjects.follow_up),
        "weights": subjects.weights,
        "clusters": subjects.clusters,
        "strata": subjects.strata.to_numpy().tolist(),
        "origins": subjects.origins and _save_origins(subjects.origins),
    }


def load_subjects(state: State) -> Subjects:
    """The inverse of `save_subjects`."""
    schema = load_fields(Schema, state["schema"])
    return Subjects(
        schema=schema,
        design=_load_design(state["design"], schema),
        follow_up=load_fields(FollowUp, state["follow_up"]),
        weights=state["weights"],
        clusters=state["clusters"],
        strata=pd.DataFrame(state["strata"], columns=list(schema.strata), dtype=object),
        varying=tuple(_load_design(design, schema) for design in state["varying"]),
        origins=state["origins"] and _load_origins(state["origins"]),
    )
