"""What the fitters share: lifelines' base class, the repr, and pickling."""

from typing import Any, Generic, Protocol, TypeVar

import pandas as pd
from lifelines.fitters import BaseFitter

from rqr_plugin.data.subjects import Subjects
from rqr_plugin.exceptions import NotFittedError, warn
from rqr_plugin.model.settings import check_alpha
from rqr_plugin.saving.keys import State
from rqr_plugin.saving.migrations import FORMAT, migrate


class _HasSubjects(Protocol):
    @property
    def subjects(self) -> Subjects: ...


Fitted = TypeVar("Fitted", bound=_HasSubjects)


def warn_of_few_clusters(subjects: Subjects) -> None:
    """Say so if there are too few clusters for a sandwich variance."""
    if subjects.clusters is not None and (count := subjects.clusters.max() + 1) < 20:
        warn(f"With only {count} clusters, robust errors run too small.")


class RecurrentFitter(BaseFitter, Generic[Fitted]):
    """A fitter whose results all follow from one immutable value, set by ``fit``."""

    alpha: float

    def __init__(self, alpha: float) -> None:
        super().__init__(alpha=check_alpha(alpha))
        self._fitted: Fitted | None = None

    @property
    def _model(self) -> Fitted:
        if self._fitted is None:
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit(df) first."
            )
        return self._fitted

    @property
    def _subjects(self) -> Subjects:
        return self._model.subjects

    def _save(self, fitted: Fitted) -> State:
        raise NotImplementedError

    def _load(self, state: State) -> Fitted:
        raise NotImplementedError

    def __repr__(self) -> str:
        name = f"rqr_plugin.{type(self).__name__}"
        if self._fitted is None:
            return f"<{name}: not fitted>"
        copies, counts = self._subjects.copies, self._subjects.follow_up.counts
        return f"<{name}: fitted with {copies.sum():.0f} subjects, {copies @ counts:.0f} events>"

    def __getstate__(self) -> State:
        attributes = {name: value for name, value in vars(self).items() if name != "_fitted"}
        # An argument such as ``taus`` may be a Series, which another pandas might not open.
        attributes |= {
            name: value.to_numpy()
            for name, value in attributes.items()
            if isinstance(value, pd.Series | pd.Index)
        }
        fitted = None if self._fitted is None else self._save(self._fitted)
        return {"format_version": FORMAT, "attributes": attributes, "fitted": fitted}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = migrate(state)
        self.__dict__.update(state["attributes"])
        self._fitted = None if state["fitted"] is None else self._load(state["fitted"])
