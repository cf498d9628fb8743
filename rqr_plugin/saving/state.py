"""The saved form of a fit: dicts, lists, numbers, text and NumPy arrays, and nothing else.

No class of this package, pandas or formulaic is stored, so any of them can change without
breaking a saved model. The design is rebuilt from the formula and the subjects' covariates.
A change to the layout needs a new FORMAT and a migration in `check_format`.
"""

from dataclasses import fields
from typing import Any

import pandas as pd

from rqr_plugin.data.design import Design
from rqr_plugin.data.records import Schema
from rqr_plugin.data.subjects import Subjects
from rqr_plugin.estimation.exposure.follow_up import FollowUp
from rqr_plugin.model.fitted import Draws, Model
from rqr_plugin.model.settings import Settings

FORMAT = 1

State = dict[str, Any]


def check_format(state: State) -> None:
    """Refuse a state that a newer release wrote."""
    if state["format_version"] > FORMAT:
        raise ValueError(
            f"This model was saved in format {state['format_version']} by a newer release of "
            f"rqr-plugin; this one reads up to format {FORMAT}. Upgrade rqr-plugin to open it."
        )


def plain(instance: Any) -> State:
    """A dataclass's fields."""
    return {field.name: getattr(instance, field.name) for field in fields(instance)}


def save_subjects(subjects: Subjects) -> State:
    """The data that a fit keeps."""
    table, schema = subjects.design.table, plain(subjects.schema)
    if not isinstance(schema["event_coding"], str):
        schema["event_coding"] = list(schema["event_coding"])
    covariates = {
        name: {"codes": column.cat.codes.to_numpy(), "levels": column.cat.categories.tolist()}
        if isinstance(column.dtype, pd.CategoricalDtype)
        else {"values": column.to_numpy()}
        for name, column in table.items()
    }
    return {
        "schema": schema,
        "formula": subjects.design.formula,
        "names": subjects.design.names,
        "ids": table.index.to_numpy(),
        "covariates": covariates,
        "follow_up": plain(subjects.follow_up),
        "weights": subjects.weights,
        "clusters": subjects.clusters,
    }


def load_subjects(state: State) -> Subjects:
    """The inverse of `save_subjects`."""
    schema = Schema(**state["schema"])
    covariates = {
        name: saved["values"]
        if "values" in saved
        else pd.Categorical.from_codes(saved["codes"], saved["levels"])
        for name, saved in state["covariates"].items()
    }
    design = Design(
        state["formula"], pd.DataFrame(covariates, pd.Index(state["ids"], name=schema.id_col))
    )
    if design.names != state["names"]:
        raise ValueError(
            f"The saved formula now gives the terms {design.names}, not {state['names']}. "
            "Install the version of formulaic that the model was fitted with."
        )
    return Subjects(
        schema, design, FollowUp(**state["follow_up"]), state["weights"], state["clusters"]
    )


def save_model(model: Model) -> State:
    """A fitted quantile model."""
    parts = {
        "subjects": save_subjects(model.subjects),
        "settings": plain(model.settings),
        "draws": plain(model.draws),
    }
    return plain(model) | parts


def load_model(state: State) -> Model:
    """The inverse of `save_model`."""
    parts: State = {
        "subjects": load_subjects(state["subjects"]),
        "settings": Settings(**state["settings"]),
        "draws": Draws(**state["draws"]),
    }
    return Model(**(state | parts))
