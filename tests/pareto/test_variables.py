"""Whole, logarithmic and named variables."""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from researchkit import Status, pareto


def bowls(x):
    return ((x - 2) ** 2).sum(), ((x - 6.3) ** 2).sum()


@settings(max_examples=20)
@given(
    st.lists(st.tuples(st.integers(1, 5), st.integers(1, 3)), min_size=1, max_size=3),
    st.booleans(),
    st.sampled_from([{}, {"batch_size": 7}, {"workers": 3}]),
)
def test_a_finite_box_is_used_up_with_each_design_once(ranges, log, mode):
    calls, bounds = [], [(low - 0.5, low + span + 0.2) for low, span in ranges]
    result = pareto.front(
        lambda x: calls.append(tuple(x)) or bowls(x), bounds, integrality=True, log=log, **mode
    )
    assert sorted(calls) == list(product(*(range(low, low + span + 1) for low, span in ranges)))
    assert (result.status, result.nfev) == (Status.CONVERGED, len(calls))


def test_a_small_share_of_a_lattice_gives_its_front():
    result = pareto.front(bowls, [(-10, 10)] * 3, 80, integrality=True)
    every = [bowls(np.array(x)) for x in product(range(1, 8), repeat=3)]
    assert pareto.hypervolume(result.fun, (60, 60)) > 0.99 * pareto.hypervolume(every, (60, 60))


def test_whole_and_continuous_variables_mix():
    result = pareto.front(bowls, [(0, 9), (0, 9), (3, 3)], 80, integrality=[1, 0, 1])
    table = result.history
    assert (table.x0 % 1 == 0).all()
    assert len(table.drop_duplicates(["x0", "x1"])) == 80
    every = [bowls(np.array([k, t, 3])) for k in range(10) for t in np.linspace(2, 6.3, 200)]
    assert pareto.hypervolume(result.fun, (60, 60)) > 0.99 * pareto.hypervolume(every, (60, 60))


def test_log_is_the_same_as_taking_logarithms_by_hand():
    logged = pareto.front(
        lambda x: bowls(np.array([np.log10(x[0]), x[1]])), [(1e-3, 1e9), (0, 9)], 30, log=[True, 0]
    )
    by_hand = pareto.front(bowls, [(-3, 9), (0, 9)], 30)
    assert np.log10(logged.history.x0[:15]).values == pytest.approx(by_hand.history.x0[:15].values)
    volumes = [pareto.hypervolume(result.fun, (40, 40)) for result in (logged, by_hand)]
    assert volumes[0] == pytest.approx(volumes[1], rel=0.01)


def test_names_label_the_tables_the_plots_and_the_journal(tmp_path):
    bounds = {"teeth": (1, 9), "épaisseur, mm": (0.1, 9)}
    options = {"integrality": {"teeth": True}, "log": {"épaisseur, mm": True}}
    result = pareto.front(bowls, bounds, 20, journal=tmp_path / "j", **options)
    table = pareto.read_journal(tmp_path / "j")
    assert list(table)[:3] == [*bounds, "f"]
    assert table.equals(result.history[table.columns])
    assert (table.teeth % 1 == 0).all()
    axes = result.plot_variables()
    assert [ax.get_ylabel() for ax in axes] == list(bounds)
    assert np.array_equal(axes[1].lines[0].get_ydata(), result.x[:, 1])
    plt.close(axes[0].figure)

    swapped = dict(reversed(bounds.items()))
    assert pareto.FrontSearch(swapped, known=table).result().history.teeth.equals(table.teeth)
    with pytest.raises(ValueError, match="names="):
        pareto.front(bowls, swapped, journal=tmp_path / "j", **options)


@pytest.mark.parametrize("labelled", [dict, pd.Series])
def test_labelled_input_is_read_by_name_and_not_by_position(labelled):
    bounds = {"a": (0, 9), "b": (0, 9)}
    known = pd.DataFrame({"b": [1], "a": [2]}), [(5, 5)]
    search = pareto.FrontSearch(bounds, known=known, integrality=labelled({"b": True, "a": False}))
    (a, b), other = search.ask(2)
    search.tell(labelled({"b": b, "a": a}), (1, 2))
    search.cancel(labelled({"b": other[1], "a": other[0]}))
    assert (b % 1, len(search.pending)) == (0, 0)
    assert search.result().history[["a", "b"]].values.tolist() == [[2, 1], [a, b]]
    with pytest.raises(ValueError, match=r"x lacks the variables \['b'\]"):
        search.tell(labelled({"a": 1, "c": 1}), (1, 2))
    start = pareto.csc(bowls, bounds, labelled({"b": 1, "a": 2}), maxiter=0)
    assert start.x == pytest.approx([2, 1])


def test_a_box_with_few_floating_point_numbers_does_not_claim_a_spent_budget():
    result = pareto.front(bowls, [(1, 1 + 2**-51)], 30)
    assert (result.status, result.nfev) == (Status.STALLED, 3)
