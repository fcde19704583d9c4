"""Walks over a hierarchy. None recurses, so depth is no limit and a cycle does no harm."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Mapping

#: Each name's neighbours in one direction: its parents, or its children.
Graph = Mapping[str, Collection[str]]


def reach(graph: Graph, starts: Iterable[str]) -> set[str]:
    """The names in ``starts``, and all that can be reached from them."""
    reached = set(starts)
    if graph:
        pending = list(reached)
        while pending:
            for name in graph.get(pending.pop(), ()):
                if name not in reached:
                    reached.add(name)
                    pending.append(name)
    return reached


def path(graph: Graph, starts: Iterable[str], goal: str) -> list[str] | None:
    """A shortest path from one of ``starts`` to ``goal``, with both ends."""
    came_from: dict[str, str | None] = dict.fromkeys(starts)
    pending = deque(came_from)
    while pending and goal not in came_from:
        name = pending.popleft()
        for neighbour in graph.get(name, ()):
            if neighbour not in came_from:
                came_from[neighbour] = name
                pending.append(neighbour)
    if goal not in came_from:
        return None
    names = [goal]
    while (previous := came_from[names[-1]]) is not None:
        names.append(previous)
    return names[::-1]


def graph_of(links: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    """The graph in which each link leads from its first name to its second."""
    graph: dict[str, list[str]] = defaultdict(list)
    for name, neighbour in links:
        graph[name].append(neighbour)
    return dict(graph)


def reverse(graph: Graph) -> dict[str, list[str]]:
    return graph_of((neighbour, name) for name in graph for neighbour in graph[name])


def cycle_text(cycle: list[str]) -> str:
    """A cycle for a message. A long one is cut in the middle."""
    shown = cycle if len(cycle) <= 8 else [*cycle[:4], "...", *cycle[-3:]]
    return " -> ".join(map(repr, shown))


def cycle_through(parents: Graph, links: Iterable[tuple[str, str]]) -> list[str] | None:
    """A cycle in ``parents`` that uses one of the (child, parent) ``links``."""
    # A topological sort first removes every name that leads to no cycle, which is usually all.
    children = reverse(parents)
    open_parents = {name: len(names) for name, names in parents.items()}
    peeled = [name for name in children if not open_parents.get(name)]
    while peeled:
        for child in children.get(peeled.pop(), ()):
            open_parents[child] -= 1
            if not open_parents[child]:
                peeled.append(child)
    for child, parent in links:
        if open_parents.get(parent) and (back := path(parents, [parent], child)):
            return [child, *back]
    return None
