"""Labels that are one label written in two ways."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

from helpers import point_fit
from rqr_plugin import DataError
from shapes import CLEAN, assert_clean, numbers


@pytest.mark.parametrize("space", ["\u00a0", "  ", " \u200b", "\t"])
def test_labels_that_differ_in_invisible_space(space):
    arm = CLEAN["x2"].map({0: "arm a", 1: "arm b"})
    odd = arm.mask(CLEAN.index % 3 == 0, arm.str.replace(" ", space) + space)
    assert_clean(CLEAN.assign(x2=odd))
    assert_clean(CLEAN.assign(x2=odd.astype("category")))
    assert_clean(CLEAN.assign(x2=odd), numbers(CLEAN, strata="x2"), strata="x2")


@pytest.mark.parametrize("one", [1, 1.0])
@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize(
    "role", [{"strata": "site"}, {"cluster_col": "site"}, {"formula": "x1 + C(site)"}, {}], ids=str
)
def test_a_number_and_its_text(one, dtype, role):
    labels = np.array([one, "1", "b", "b", "b"], dtype=object)[CLEAN["id"] % 5]
    df = CLEAN.assign(site=pd.Series(labels, dtype=dtype))
    with pytest.raises(
        DataError, match=r"^Column 'site' has labels that differ only in type"
    ) as raised:
        point_fit(df, **role)
    code = re.search(r"as with (.*)\.$", str(raised.value))[1]
    with warnings.catch_warnings(action="ignore"):
        found = numbers(df.assign(site=eval(f"df['site']{code}")), **role)
        assert found == numbers(CLEAN.assign(site=np.where(labels == "b", "b", "1")), **role)


@pytest.mark.parametrize("typed", ["Drug", "drug.", "ｄｒｕｇ"])
def test_a_label_typed_in_another_way(typed):
    arm = CLEAN["x2"].map({0: "placebo", 1: "drug"}).mask(CLEAN["id"] % 10 == 0, typed)
    with pytest.warns(RuntimeWarning, match=f"kept apart: .*'{typed}'"):
        numbers(CLEAN.assign(x2=arm))
