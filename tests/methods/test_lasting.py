"""Starts from earlier labels, batches, comparisons, levels as results, and soft membership."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import communities, detect, planted_network
from sklearn.metrics import adjusted_rand_score as ari

import sparcode_gpu as sg
from bench.common import generators

BEFORE = np.arange(600) // 100
CHANGES = {
    "kept": BEFORE,
    "split": np.where(np.arange(600) < 40, 6, BEFORE),
    "merged": np.where(BEFORE == 1, 0, BEFORE),
    "born": np.r_[BEFORE, [6] * 80],
    "born of old nodes": np.where(np.arange(600) % 8 == 0, 6, BEFORE),
    "lost": BEFORE[:500],
    "dissolved": np.where(BEFORE == 5, np.arange(600) % 5, BEFORE),
    "moved": np.where(np.arange(600) % 30 == 0, (BEFORE + 1) % 6, BEFORE),
}


def drawn(kind, truth, seed):
    rng, together = np.random.default_rng(seed), truth[:, None] == truth
    if kind == "features":
        return 8 * np.eye(12)[truth] + rng.normal(size=(len(truth), 12))
    if kind == "affinity":
        return np.corrcoef(rng.normal(size=(len(truth), 200)) + 0.8 * rng.normal(size=(12, 200))[truth])
    upper = np.triu(rng.random(together.shape) < np.where(together, 16 / np.bincount(truth)[truth], 0.006), 1)
    return sp.csr_array(1.0 * (upper | upper.T))


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("kind", ["adjacency", "features", "affinity"])
def test_planted_changes_are_followed(kind, change):
    first, truth = detect(drawn(kind, BEFORE, 0), kind=kind), CHANGES[change]
    second = detect(drawn(kind, truth, 1), kind=kind, previous=first)
    assert ari(truth, second.labels) > 0.97
    untouched = np.flatnonzero((BEFORE[:500] == truth[:500]) & (BEFORE[:500] > 1))
    assert np.mean(second.labels[untouched] == first.labels[untouched]) > 0.98
    assert set(second.ids) - set(first.ids) == ({6} if truth.max() == 6 else set())
    expected = {"born of old nodes": "born", "dissolved": "lost", "moved": "kept"}.get(change, change)
    assert set(sg.compare(first, second).events.event) == {"kept", expected}
    np.testing.assert_array_equal(second.candidates[0].labels, second.labels)


def test_clouds_that_drift_together_become_one_and_part_again():
    rng, truth, result, counts = np.random.default_rng(0), np.arange(600) // 200, None, []
    noise = rng.normal(size=(600, 6))
    for gap in [*range(10, -1, -1), *range(1, 11)]:
        result = detect(noise + np.array([0, gap, 40])[truth, None] * np.eye(6)[0], kind="features", previous=result)
        counts.append(result.n_communities)
    assert (counts[0], counts[10], counts[-1]) == (3, 2, 3)
    assert max(result.ids) == 3


def test_an_id_is_never_given_again(device):
    result = detect(drawn("adjacency", BEFORE, 0), device=device)
    last = result.labels != 5
    frames = [pd.DataFrame(drawn("adjacency", BEFORE, 1).toarray())] * 2
    result = detect(frames[0].loc[last, last], previous=result, device=device)
    assert sorted(result.ids) == [0, 1, 2, 3, 4]
    result = detect(frames[1], previous=pickle.loads(pickle.dumps(result)), device=device)
    assert sorted(result.ids) == [0, 1, 2, 3, 4, 6]


@pytest.mark.parametrize("form", [dict, pd.Series, lambda own: pd.Series(own).astype(str).astype("category")])
def test_labels_are_matched_by_name_and_all_that_explains_shows_the_ids(form, tmp_path):
    table, names = drawn("features", BEFORE, 0), [f"row {i}" for i in range(600)]
    earlier = form(dict(zip(names[:590], 10**12 + 7 * BEFORE[:590], strict=True)))
    frame = pd.DataFrame(table, names)[::-1]
    result = detect(frame, kind="features", previous=earlier)
    np.testing.assert_array_equal(result.labels, 10**12 + 7 * BEFORE[::-1])
    np.testing.assert_array_equal(result.predict(frame), result.labels)
    assert result.describe(frame).index.tolist() == result.ids.tolist()
    assert [result.to_frame().community[min(own)] for own in result.to_sets()] == result.ids.tolist()
    assert len(result.separation) == result.memberships().shape[1] == 6
    assert "[100, 100" in repr(result)
    sg.report(result, tmp_path / "page.html", frame)
    sg.plot.summary(result, frame)


def test_an_earlier_level_is_kept():
    rng = np.random.default_rng(0)
    W = np.corrcoef(sum(rng.normal(size=(450, 200))[np.arange(450) // size] for size in (1, 1, 50, 150)))
    result = detect(W)
    assert {3, 9} <= {level.n_communities for level in result.levels}
    for level in (own for own in result.levels if own.n_communities in (3, 9)):
        at = result.at(level)
        assert (at.n_communities, len(at.to_sets()), at.stability) == (level.n_communities,) * 2 + (level.stability,)
        for earlier in at, at.labels:
            assert np.mean(detect(W, previous=earlier).labels == level.labels) > 0.97
    assert detect(W, previous=result.at(0), resolution=1).n_communities == 9


@pytest.mark.parametrize(
    ("earlier", "message"),
    [({"a": 0, "b": 1}, "name none"), (["x"] * 100, "whole numbers"), (np.zeros((2, 2)), "one label for each")],
)
def test_bad_earlier_labels(earlier, message):
    with pytest.raises((ValueError, TypeError), match=message):
        detect(planted_network()[0], previous=earlier)


@pytest.mark.parametrize("kind", ["adjacency", "features", "affinity"])
def test_a_batch_shares_its_ids(kind, device):
    base = np.arange(120) // 30
    truths = [base, base, np.where(np.arange(120) < 6, 1, base), base, base]
    many = sg.detect_many([drawn(kind, truth, seed) for seed, truth in enumerate(truths)], kind=kind, device=device)
    numbers = many.consensus.labels[::30]
    assert communities(many.consensus.labels) == communities(base)
    for result, truth in zip(many, truths, strict=True):
        assert np.mean(result.labels == numbers[truth]) > 0.97
    np.testing.assert_allclose(many.consensus.memberships()[:6].max(axis=1).toarray(), 0.8)
    assert many.consensus.confidence[:6].max() < many.consensus.confidence[6:].mean()
    stored = pickle.loads(pickle.dumps(many))
    assert len(stored.consensus.describe()) == 4
    assert stored[2].stability > 0.8
    sg.plot.flow(many)


def test_a_batch_with_other_nodes_noise_and_a_passing_community():
    truths = [BEFORE] * 3 + [CHANGES["born of old nodes"]] * 2 + [BEFORE]
    frames = [pd.DataFrame(drawn("affinity", own, seed)) for seed, own in enumerate(truths)]
    frames = [frame.iloc[seed:, seed:] for seed, frame in enumerate(frames)]
    many = sg.detect_many([*frames, np.corrcoef(np.random.default_rng(0).normal(size=(600, 200))), np.zeros((9, 9))])
    assert [result.n_communities for result in many] == [6, 6, 6, 7, 7, 6, 1, 0]
    assert sorted(many[3].ids) == sorted(many[4].ids) == [*range(7)]
    assert ari(BEFORE[6:], many.consensus.labels[6:]) == 1


@pytest.mark.parametrize("options", [{"n_communities": 4}, {"resolution": 1}, {"max_size": 30}, {"method": "paper"}])
def test_options_of_a_batch(options):
    many = sg.detect_many(np.array([planted_network(seed=seed)[0].toarray() for seed in range(3)]), **options)
    assert all(np.mean(result.labels == many.consensus.labels) > 0.9 for result in many)


def test_a_comparison_by_hand():
    found = sg.compare(dict(zip("abcdefg", [0, 0, 0, 1, 1, 1, 2])), dict(zip("hfedcba", [9, 4, 4, 5, 5, 5, 5])))  # noqa: B905
    assert (found.nodes, found.moved) == (["d"], pytest.approx(1 / 6))
    assert found.ari == pytest.approx(ari([0, 0, 0, 1, 1, 1], [5, 5, 5, 5, 4, 4]))
    assert found.events.to_numpy().tolist() == [
        ["kept", 0, 5, 3],
        ["kept", 1, 4, 2],
        ["born", -1, 9, 1],
        ["lost", 2, -1, 1],
    ]


def test_memberships_foretell_what_other_seeds_do():
    A = generators.sparse_planted(0, 1000, 6, 10, 0.45).data
    result = detect(A)
    shares = result.memberships()
    np.testing.assert_allclose(shares.sum(axis=1), result.labels >= 0)
    own, moved = shares[np.arange(1000), result.labels], np.zeros(1000)
    for seed in range(1, 5):
        moved[sg.compare(result, detect(A, seed=seed)).nodes] += 1 / 4
    assert moved[own < 0.7].mean() > 5 * moved[own > 0.9].mean()


def test_what_users_know_of_their_nodes():
    A, truth = planted_network()
    result, rng = detect(A), np.random.default_rng(0)
    topics = np.array(["apples", "pears", "plums", "figs"])
    known = pd.DataFrame({"kind": np.where(np.arange(100) % 5, topics[truth], "other"), "size": truth + 0.5})
    known["text"] = [f"the {topics[own]} are on shelf {rng.integers(99)}" for own in truth]
    table = result.describe(metadata=known)
    order = truth[[min(own) for own in result.to_sets()]]
    assert table.text.tolist() == [[topic] for topic in topics[order]]
    assert table.kind.tolist() == [{topic: 0.8, "other": 0.2} for topic in topics[order]]
    assert table.size_.tolist() == (order + 0.5).tolist()
    with pytest.raises(ValueError, match="99 rows for 100"):
        result.describe(metadata=known[:99])
