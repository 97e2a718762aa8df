from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest
from helpers import mirrored, on, planted_network
from scipy.stats import entropy, expon, kstest
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.metrics import silhouette_score

from sparcode_gpu import _backend
from sparcode_gpu._arrays import graphs
from sparcode_gpu._embedding.records import Nodes
from sparcode_gpu._ensemble import descents as ensemble
from sparcode_gpu._ensemble import votes
from sparcode_gpu._graph import ranks
from sparcode_gpu._hierarchy import consensus, pieces
from sparcode_gpu._hierarchy.groups import Groups, Level, adjusted_rand
from sparcode_gpu._partition import merging, multilevel
from sparcode_gpu._partition.modularity import PLAIN, modularity, numbered, weighted
from sparcode_gpu._selection import levels, silhouette


@pytest.fixture
def host():
    with (cpu := _backend.host()).active():
        yield cpu


@pytest.mark.parametrize("resolution", [1, 2.5])
def test_modularity_against_networkx(backend, resolution):
    rng = np.random.default_rng(0)
    W = mirrored(rng.random((41, 41)) * (rng.random((41, 41)) < 0.3))
    labels = rng.integers(-1, 5, (4, 41), dtype=np.int32)
    for partition, value in zip(
        labels, modularity(backend, weighted(backend, on(backend, W)), backend.upload(labels), resolution), strict=True
    ):
        sets = [set(np.flatnonzero(partition == k)) for k in range(5)] + [{i} for i in np.flatnonzero(partition < 0)]
        assert value == pytest.approx(
            nx.community.modularity(nx.from_numpy_array(W), sets, resolution=resolution), abs=1e-7
        )


@pytest.mark.parametrize("host_entries", [10**6, 100], ids=["on the host", "levels on the device"])
def test_one_descent_matches_louvain_at_every_resolution(backend, monkeypatch, host_entries):
    monkeypatch.setattr(multilevel, "HOST_ENTRIES", host_entries)
    network = nx.powerlaw_cluster_graph(150, 3, 0.6, 0)
    graph = on(backend, nx.to_numpy_array(network))
    found = ensemble.descend(backend, graph, weighted(backend, graph), None, np.array([6, 3, 1, 0.5]), 0)
    assert len(found.resolutions) == 4
    for step, resolution in enumerate(found.resolutions):
        theirs = nx.community.louvain_communities(network, resolution=resolution, seed=0)
        ours = found.by_step(modularity(backend, weighted(backend, graph), found.partitions.labels, resolution))[
            step
        ].max()
        assert ours > nx.community.modularity(network, theirs, resolution=resolution) - 0.03


def test_copies_that_descend_side_by_side_are_as_good_as_one_by_one(cuda, monkeypatch):
    monkeypatch.setattr(multilevel, "HOST_ENTRIES", 100)
    backend, network, scores = _backend.select(cuda), nx.powerlaw_cluster_graph(150, 3, 0.6, 0), []
    for at_once in (1, 5000):  # the second leaves the last of the 16 copies by itself
        monkeypatch.setattr(ensemble, "_AT_ONCE", at_once)
        with backend.active():
            graph = on(backend, nx.to_numpy_array(network))
            labels, offsets = ensemble._partitions(backend, graph, None, np.array([3.0, 1]), 0, 2).partitions
            scores.append(modularity(backend, weighted(backend, graph), labels).reshape(2, -1).mean(axis=1))
            rows = backend.download(labels)
        assert [np.unique(row).tolist() for row in rows] == [[*range(count)] for count in np.diff(offsets)]
        assert len(np.unique(rows, axis=0)) == len(rows)
    np.testing.assert_allclose(*scores, atol=0.015)


@pytest.mark.parametrize("copies", [1, 3, 7])
def test_each_edge_gets_one_factor_from_each_stratum_of_the_exponential(copies):
    factors = ensemble._factors(copies, seed=copies)
    strata = (expon.sf(factors) * copies).astype(int)
    assert (np.sort(strata, axis=0) == np.arange(copies)[:, None]).all()
    assert all(kstest(row, "expon").pvalue > 0.001 for row in factors)


@pytest.mark.parametrize("large", [10**9, 10])
def test_each_step_stands_for_its_stretch_of_the_grid(host, monkeypatch, large):
    """Otherwise the resolutions that a large graph tries closer together would have more votes."""
    monkeypatch.setattr(ensemble.tuning, "LARGE", large)
    graph, grid = on(host, nx.to_numpy_array(nx.path_graph(400))), ensemble.grid(0, None)
    found = ensemble.descend(host, graph, weighted(host, graph), None, grid, seed=0)
    stands_for = np.repeat(found.resolutions, found.spans)
    assert stands_for.tolist() == [found.resolutions[found.resolutions >= own].min() for own in grid]
    assert found.partitions.labels[-1].max() == 0
    assert (found.spans == 2).sum() > 3 if large == 10 else found.spans[:10].max() == 1


def noisy_ensemble(backend, truth, seed=0):
    """Two resolutions of three repeats: the truth and its halves, each with a tenth of the nodes astray."""
    rng = np.random.default_rng(seed)
    rows = [2 * truth + np.arange(len(truth)) % 2] * 3 + [truth] * 3
    labels = np.array([np.where(rng.random(len(row)) < 0.1, rng.permutation(row), row) for row in rows], np.int32)
    return labels, ensemble.Ensemble(
        numbered(backend.upload(labels), labels.max(axis=1) + 1), np.array([2.0, 1]), 3, np.ones(2)
    )


def test_votes_against_plain_array_code(backend, monkeypatch):
    monkeypatch.setattr(votes.tuning, "SHARPNESS", 1)
    A, truth = planted_network(4, 30)
    A, (labels, found) = A.toarray() / A.sum(), noisy_ensemble(backend, truth)
    members = [row[:, None] == np.unique(row) for row in labels]

    far = (A @ A)[::2, ::2] * (1 - np.eye(60))
    far /= far.sum()
    by_rank = ranks.Ranks(backend.xp.arange(0, 120, 2), weighted(backend, on(backend, far)))

    def merit(own):
        others = [members[row] for row in range(own // 3 * 3, own // 3 * 3 + 3) if row != own]
        shared = [1.0 * members[own].T @ other for other in others]
        jaccard = np.mean([(n / (n.sum(axis=1)[:, None] + n.sum(axis=0) - n)).max(axis=1) for n in shared], axis=0)
        betweens = members[own].T @ A @ members[own], members[own][::2].T @ far @ members[own][::2]
        sizes = members[own].sum(axis=0)
        firm = [(each.diagonal() - each.sum(axis=0) ** 2) @ (jaccard * (1 - 1 / sizes)) ** 2 for each in betweens]
        return np.sqrt(np.prod(firm)) * entropy(sizes) ** 0.25

    expected = np.array([*map(merit, range(6))])
    nodes = SimpleNamespace(dimensions=np.array([np.inf]), chance=1, is_network=False)
    objective = weighted(backend, on(backend, A))
    cast = votes._cast(
        backend, found, SimpleNamespace(nodes=nodes, objective=objective, ranks=by_rank, null=PLAIN, pooled=None)
    )
    np.testing.assert_allclose(cast.shares[:, 0], expected / expected.sum(), rtol=1e-4)


def test_the_graph_of_ranks_stands_for_weights_of_one_over_the_rank(backend):
    components = np.random.default_rng(1).permutation(np.repeat(range(4), [200, 130, 2, 1]))
    Z = np.random.default_rng(0).normal(size=(333, 3)).astype(np.float32)
    found = ranks.of_components(backend, backend.upload(Z), backend.upload(components, np.int32))
    order = np.argsort(backend.download(found.nodes))
    links = graphs.to_scipy(backend, found.links.graph).toarray()[order][:, order]
    assert not links[components[:, None] != components].any()
    for component in (0, 1):
        own = components == component
        places = np.linalg.norm(Z[own][:, None] - Z[own], axis=2).argsort(axis=1).argsort(axis=1)
        exact, together = (places > 0) / np.maximum(places, 1), np.sign(Z[own, :1]) == np.sign(Z[own, 0])
        assert links[own][:, own][together].sum() == pytest.approx(exact[together].sum() / exact.sum(), abs=0.02)


def test_the_consensus_is_better_than_any_voter_and_confidence_is_the_mean_overlap(backend):
    truth = np.arange(300) // 75
    labels, found = noisy_ensemble(backend, truth)
    shares = np.array([0.02] * 3 + [0.94 / 3] * 3)
    cast = votes.Votes(found, shares[:, None], shares.repeat([8] * 3 + [4] * 3))
    joined = backend.download(consensus.consensus(backend, cast, backend.xp.zeros(300, np.int32)))
    assert joined.max() == 3
    assert ari(truth, joined) > max(ari(truth, row) for row in labels) + 0.08

    same = [row[:, None] == row for row in (joined, *labels)]
    overlaps = np.array(
        [(same[0] & other).sum(axis=1) / np.minimum(same[0].sum(axis=1), other.sum(axis=1)) for other in same[1:]]
    )
    found = backend.download(consensus.confidence(backend, *consensus.voters_of(backend, cast), backend.upload(joined)))
    np.testing.assert_allclose(found, shares @ (overlaps * (overlaps > 0.05)), atol=1e-5)


def test_very_many_groups_of_one_community_join_a_stretch_at_a_time(host, monkeypatch):
    truth = np.arange(3000) % 3
    table, arguments = on(host, np.tile(np.eye(3)[truth].T, (2, 1))), (np.full(6, 1 / 2), np.ones(3000))
    monkeypatch.setattr(consensus, "_LEAST_PAIRS", 0)
    pairs, whole = [], host.co_association
    monkeypatch.setattr(host, "co_association", lambda *given: pairs.append(given[-1]) or whole(*given))
    assert ari(truth, consensus.joined_by_majority(table, *arguments, np.zeros(3000, np.int32))) == 1
    assert max(pairs) <= 32 * 6000


def test_a_crumb_that_breaks_off_joins_its_neighbours_and_a_large_piece_stays(backend):
    A, labels = nx.to_numpy_array(nx.path_graph(200)) / 398, np.repeat(np.int32([0, 1, 0, 2]), 50)
    labels[175] = 0
    nodes = Nodes(None, None, backend.xp.ones(200, np.int64), None, None)
    sparse = SimpleNamespace(nodes=nodes, judged=SimpleNamespace(graph=on(backend, A)))
    found, between = pieces.tidied(backend, sparse, backend.upload(labels), backend.xp.zeros(200, np.int32), 1)
    found = backend.download(found)
    assert sorted(np.bincount(found)) in ([24, 26, 50, 50, 50], [25, 25, 50, 50, 50])
    members = np.eye(5)[found]
    assert np.allclose(graphs.to_dense(_backend.host(), between), members.T @ A @ members)


def groups_of(host, A, found, labels):
    points = np.zeros((len(labels), 32))
    nodes = Nodes(None, points, np.ones(len(labels), int), np.zeros_like(labels), np.array([32]), coordinates=points)
    between = host.quotient(weighted(host, on(host, A)).graph, labels, labels.max() + 1)
    return Groups(host, nodes, found, graphs.with_sorted_rows(between), labels)


def test_agreements_against_scikit_learn(host):
    A, truth = planted_network(4, 30)
    labels, found = noisy_ensemble(host, truth)
    groups = groups_of(host, A, found, np.arange(120, dtype=np.int32) // 5)
    nested = [Level(np.arange(24, dtype=np.int32) // size, 1.0) for size in (6, 1, 24)]
    expected = [[ari(level.names.repeat(5), row) for row in labels] for level in nested]
    np.testing.assert_allclose(levels.agreements(groups, nested)[0], expected, atol=1e-9)


def test_round_off_takes_no_index_over_1():
    pairs = np.arange(100.0, 200)
    assert (adjusted_rand(pairs * (1 + 1e-15), pairs, pairs, 1000) == 1).all()


def test_evidence_does_not_depend_on_the_rest(host):
    A, truth = planted_network(8, 30)
    labels, found = noisy_ensemble(host, truth)
    parts = np.arange(8, dtype=np.int32)
    truth = truth.astype(np.int32)
    among_others = groups_of(host, A, found, truth).evidence(parts, np.minimum(parts // 2, 1), 0, 1)[0]
    few = found._replace(partitions=found.partitions._replace(labels=labels[:, :60].copy()))
    alone = groups_of(host, A[:60][:, :60], few, truth[:60]).evidence(parts[:2], np.zeros(2, np.int32), 0, 1)
    assert alone[0] == pytest.approx(among_others)
    assert among_others > 0.2


def test_the_figures_of_splits_against_networkx_and_scikit_learn(host):
    A, truth = planted_network(4, 30)
    labels, found = noisy_ensemble(host, truth)
    groups = groups_of(host, A, found, np.arange(120, dtype=np.int32) // 5)
    parts, wholes = np.arange(24, dtype=np.int32) // 3, (np.arange(24) >= 9).astype(np.int32)
    figures, best = host.splits(groups.entries, 3, groups.graph, groups.sizes, parts, wholes)
    for whole in range(2):
        members = wholes.repeat(5) == whole
        own, network = parts.repeat(5)[members], nx.from_numpy_array(A[members][:, members])
        member = own[:, None] == np.unique(own)
        mixing = member.T @ A[members][:, members] @ member
        score = nx.community.modularity(network, [set(np.flatnonzero(column)) for column in member.T])
        most = 1 - ((mixing.sum(axis=1) / mixing.sum()) ** 2).sum()
        np.testing.assert_allclose(figures[:, whole], [members.sum(), len(mixing), score / most], rtol=1e-5)
        indices = np.reshape([ari(own, row[members]) for row in labels], (2, 3))
        np.testing.assert_allclose(best[:, whole], indices.max(axis=0))


def test_co_association_against_plain_array_code(host):
    rng, parents = np.random.default_rng(0), np.arange(40, dtype=np.int32) // 15
    table = rng.integers(1, 9, (25, 40)) * (rng.random((25, 40)) < 0.2)
    votes, sizes, least = rng.random(25) * (rng.random(25) < 0.8), rng.integers(5, 12, 40).astype(float), 0.15
    counted = table * (table > least * sizes)
    pairs = counted.T @ (votes[:, None] * counted) * (parents[:, None] == parents)
    shares = pairs / np.outer(sizes, sizes)
    joining = (shares * (1 - np.eye(40)) > 1 / 2).any(axis=1)
    assert 5 < joining.sum() < 35
    found = graphs.to_scipy(host, host.co_association(on(host, table), votes, sizes, parents, least, 1600)).toarray()
    np.testing.assert_allclose(found, pairs * (shares > least) * joining[:, None] / sizes.sum() ** 2, rtol=1e-5)


def test_silhouettes_against_scikit_learn(host):
    rng = np.random.default_rng(0)
    Z, labels = rng.normal(size=(70, 5)).astype(np.float32), rng.integers(4, size=(2, 70))
    expected = [silhouette_score(Z, row) for row in labels]
    np.testing.assert_allclose(silhouette.means(host, Z, np.arange(70), labels, 0), expected, atol=1e-5)


def test_merges_reach_every_count_and_pass_through_the_planted_groups(host):
    A, truth = planted_network(5, 24, 0.7, 0.02)
    parts = np.arange(120, dtype=np.int32) // 6
    found = [merging.merged(on(host, A), parts, count, 1.0) for count in range(1, 21)]
    assert [len(set(labels)) for labels in found] == list(range(1, 21))
    assert ari(truth, found[4]) == 1
