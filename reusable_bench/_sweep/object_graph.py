"""A digest of a graph of objects that depends only on their values."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field


@dataclass
class Node:
    """An object's own content, and the ids of the nodes that it refers to."""

    label: str
    children: list[int] = field(default_factory=list)
    is_ordered: bool = True


def hash_strings(strings: Iterable[str]) -> str:
    return hashlib.sha256(repr(list(strings)).encode()).hexdigest()[:16]


def hash_graph(nodes: Mapping[int, Node], root: int) -> str:
    """Hash all that is reachable from `root`, by colour refinement (Weisfeiler-Lehman).

    Each round hashes a node with its children, until no further nodes become distinct. Unlike a
    hash of a pickle, the result is independent of the iteration order of sets and of whether equal
    objects are identical. Cycles and deep nesting need no recursion.
    """
    digests: dict[int, str] = {}
    pending = [root]
    while pending:
        node_id = pending.pop()
        if node_id not in digests:
            digests[node_id] = hash_strings([nodes[node_id].label])
            pending += nodes[node_id].children

    def hash_with_children(node_id: int) -> str:
        node = nodes[node_id]
        children = [digests[child] for child in node.children]
        return hash_strings(
            [digests[node_id], *(children if node.is_ordered else sorted(children))]
        )

    distinct_count = 0
    while distinct_count < len(set(digests.values())):
        distinct_count = len(set(digests.values()))
        digests = {node_id: hash_with_children(node_id) for node_id in digests}
    return hash_strings([digests[root], *sorted(set(digests.values()))])
