"""Warnings are kept for the report without ids or cells, and reach the user unchanged."""

import threading
import warnings

import pytest

from rqr_plugin.exceptions import Notice, listed, recording, subjects_named, warn


@pytest.mark.parametrize(
    ("ids", "kept"),
    [([7], "1 subject"), (["a (b)", "c, d", "\\1"], "3 subjects"), (range(2000), "2,000 subjects")],
)
def test_subjects_are_counted_and_the_user_still_sees_who(ids, kept):
    with recording() as warned, pytest.warns(UserWarning, match="Odd") as seen:
        warn(f"Odd rows ({subjects_named(ids)}). Mend them.", UserWarning)
    assert warned == [Notice(f"Odd rows ({kept}). Mend them.")]
    assert str(seen[0].message) == f"Odd rows ({subjects_named(ids)}). Mend them."
    assert seen[0].filename == __file__


@pytest.mark.filterwarnings("ignore")
def test_cells_go_and_names_and_punctuation_stay():
    with recording() as warned:
        warn(f"Like {listed(map(repr, 'ab'))}, 'c' has {listed(['.'])}: {subjects_named([1])}.")
        warn(f"No events in {listed(['arm = b'])}.")
    assert [each.text for each in warned] == [
        "Like 'a', 'b', 'c' has [1 value]: 1 subject.",
        "No events in arm = b.",
    ]


def test_threads_keep_their_own_warnings_even_if_they_are_silenced():
    both, kept = threading.Barrier(2), {}

    def work(name):
        with recording() as kept[name]:
            both.wait()
            warn(name)
            both.wait()

    with warnings.catch_warnings(action="ignore"):
        threads = [threading.Thread(target=work, args=(name,)) for name in "ab"]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    assert kept == {"a": [Notice("a")], "b": [Notice("b")]}


@pytest.mark.filterwarnings("ignore")
def test_only_a_warning_that_says_so_tells_of_subjects_left_out():
    with recording() as warned:
        warn("These subjects' rows are left out: 9.")
        warn("Id 7 has no rows.", left_out="1 subject has no rows.")
    assert [each.text for each in warned if each.left_out] == ["1 subject has no rows."]
