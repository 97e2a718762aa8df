"""Graph formats that igraph and NetworkX parse, after the text is decoded and its claims are checked."""

from __future__ import annotations

import html
import io
import json
import re
import tempfile
import warnings
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import Any

from ..._errors import flag, optional, warn
from .. import edges
from ..containers import Loaded
from .checks import Options, check_nodes, reading
from .source import Source

_OTHER_WEIGHTS = ("value",)


def _loaded(matrix: Any, attributes: Iterable[Sequence[Any]], options: Options, layout: str) -> Loaded:
    """The nodes' names are the first of their `attributes` that tells them all apart, or else their numbers from 1."""
    names: Sequence[Hashable] = range(1, matrix.shape[0] + 1)
    for values in attributes:
        values = [f"{name:.0f}" if isinstance(name, float) and name.is_integer() else name for name in values]
        if len(set(values)) == len(names) and not any(map(edges.is_absent, values)):
            names = values
            break
    return Loaded(matrix, tuple(names), options.kind.replace("auto", "adjacency"), layout, True)


def _by_igraph(text: str, reader: str, what: str) -> Any:
    igraph = optional("igraph", "files")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about attributes that are not used here
        copy = Path(folder, "graph")
        copy.write_text(text, encoding="utf-8")
        try:
            return getattr(igraph.Graph, reader)(str(copy))
        except igraph.InternalError as error:
            cause = re.sub(r"^Error at \S+: ", "", str(error))
            raise ValueError(f"The file cannot be read as {what}: {cause}") from None


def _igraph_matrix(graph: Any, options: Options) -> Any:
    return edges.of_igraph(graph, options.weight, _OTHER_WEIGHTS).matrix()


def _node_attributes(graph: Any, *names: str) -> list[list[Any]]:
    return [graph.vs[name] for name in names if name in graph.vs.attributes()]


def _check_all_read(written: int, found: int, what: str) -> None:
    """The libraries read a file's first graph, and pass over any others."""
    if found < written:
        raise ValueError(
            f"The {what} file has {written:,} edges, and only {found:,} of them could be read. "
            "Save it as one graph, with no others nested in it, and a different id for each edge."
        )


def gml(source: Source, options: Options) -> Loaded:
    graph = _by_igraph(source.text(), "Read_GML", "GML")
    bare = re.sub(r'(?m)"[^"]*"|^\s*#.*', "", source.text())
    _check_all_read(len(re.findall(r"\bedge\s*\[", bare)), graph.ecount(), "GML")
    if "label" in graph.vs.attributes():
        graph.vs["label"] = [html.unescape(name) if isinstance(name, str) else name for name in graph.vs["label"]]
    return _loaded(_igraph_matrix(graph, options), _node_attributes(graph, "label", "name", "id"), options, "GML")


def _pajek_network(text: str, options: Options) -> str:
    """One network of a project file, without the partitions and vectors that follow it."""
    parts = re.split(r"(?im)^(?=\*(?:network|partition|vector|permutation|cluster|hierarchy)\b)", text)
    networks = [part for part in parts if re.match(r"(?i)(\*network.*\n)?\*vertices", part)] or [text]
    if any(
        re.search(r"(?im)^\*(arcs|edges|matrix)", part) for part in parts if networks != [text] and part not in networks
    ):
        raise ValueError(
            "Some Pajek edges stand behind a partition or a vector. Move them up to their network's vertices."
        )
    titles = [re.sub(r"(?is)^\*network\s*|\n.*", "", part).strip('"') for part in networks]
    if options.variable is not None and options.variable in titles:
        return networks[titles.index(options.variable)]
    if len(networks) > 1 and options.variable is not None:
        raise ValueError(
            f"The file holds no network {options.variable!r}, only {titles}. Choose one with {flag('variable')}."
        )
    if len(networks) > 1:
        warn(f"The file holds the networks {titles}, and the first was read. Choose another with {flag('variable')}.")
    return networks[0]


def pajek(source: Source, options: Options) -> Loaded:
    """igraph takes one section of edges, so each is parsed behind the vertices, and their weights add up."""
    text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", source.text()) + "\n"
    text = re.sub(r"(?im)^\*(links|bipartite)\b.*", "*Edges", text)  # Infomap's names for the same
    text = _pajek_network(re.sub(r"(?m)^(%.*)?\n", "", text), options)
    for claim in re.findall(r"(?im)^\*vertices\s+(\d+)", text):
        check_nodes(int(claim))
    if unknown := re.search(r"(?im)^\*(?!network|vertices|arcs|edges|matrix)(\w+).*\n[^*]", text):
        raise ValueError(
            f"The Pajek section *{unknown[1]} is not known. If its lines are edges, title it *Edges or *Arcs."
        )
    vertices, *sections = re.split(r"(?im)^(?=\*(?:arcs|edges|matrix))", re.sub(r"(?im)^\*network.*\n", "", text))
    # A relation's number and name follow the section's title, or stand before each of its lines.
    sections = [re.sub(r"(?m)^(\*\w+).*|^\d+:\s*", r"\1", section) for section in sections]
    graphs = [_by_igraph(vertices + section, "Read_Pajek", "Pajek") for section in sections or [""]]
    for section, graph in zip(sections, graphs, strict=False):
        _check_all_read(
            section.count("\n") - 1 if re.match(r"(?i)\*(arcs|edges)\n", section) else 0, graph.ecount(), "Pajek"
        )
    first, *others = (_igraph_matrix(graph, options) for graph in graphs)
    matrix = sum(others, first)
    return _loaded(matrix, _node_attributes(graphs[0], "name", "id"), options, "Pajek")


def _xml(source: Source, what: str) -> bytes:
    """The text in UTF-8, without the edges' own directions: NetworkX refuses those that differ from the graph's."""
    text = re.sub(r"^\s*(<\?xml[^>]*\?>)?", "", source.text())
    if "<!ENTITY" in text:
        raise ValueError(f"The {what} file defines XML entities, which are not expanded. Save it without them.")
    text = re.sub(r"""(<edge\b[^>]*?)\s(directed|type)=["']\w+["']""", r"\1", text)
    return text.encode()


def _of_networkx(graph: Any, text: bytes, naming: tuple[str, ...], options: Options, layout: str) -> Loaded:
    bare = re.sub(rb"(?s)<!--.*?-->|<!\[CDATA\[.*?\]\]>", b"", text)
    _check_all_read(len(re.findall(rb"<edge\s", bare)), graph.number_of_edges(), layout)
    matrix = edges.of_networkx(graph, options.weight, _OTHER_WEIGHTS).matrix()
    names = [[value for _, value in graph.nodes(data=attribute)] for attribute in naming]
    return _loaded(matrix, [*names, list(graph)], options, layout)


def node_link(source: Source, options: Options) -> Loaded:
    """JSON as NetworkX and D3 write it. D3's edges may give their ends by position."""
    networkx, text = optional("networkx", "files"), source.text()
    with reading("node-link JSON, with a list of nodes and one of links or edges"):
        data = json.loads(text)
        nodes, key = data["nodes"], "links" if "links" in data else "edges"
        ends = [link[end] for link in data[key] for end in ("source", "target")]
        name = "name" if not any("id" in node for node in nodes) and any(isinstance(end, str) for end in ends) else "id"
        graph = networkx.node_link_graph(data | {"multigraph": True}, name=name, edges=key)
        if len(graph) != len(nodes):
            raise ValueError("each end of an edge must be the id of exactly one node")
    return _of_networkx(graph, b"", ("name", "label") if "id" not in nodes[0] else (), options, "node-link JSON")


def graphml(source: Source, options: Options) -> Loaded:
    networkx = optional("networkx", "files")
    text = _xml(source, "GraphML")
    with reading("GraphML"), warnings.catch_warnings(action="ignore"):
        graph = networkx.read_graphml(io.BytesIO(text))
    return _of_networkx(graph, text, ("name", "label"), options, "GraphML")


def gexf(source: Source, options: Options) -> Loaded:
    networkx = optional("networkx", "files")
    text = _xml(source, "GEXF")
    # Versions differ in their namespace, and in nothing that is read here.
    text = re.sub(rb"""(<gexf\b[^>]*?\sxmlns=["'])[^"']*""", rb"\1http://www.gexf.net/1.2draft", text)
    with reading("GEXF"):
        graph = networkx.read_gexf(io.BytesIO(text))
    return _of_networkx(graph, text, ("label",), options, "GEXF")
