"""Near misses: actions and resources that are probably one name, misspelt."""

from __future__ import annotations

from collections.abc import Iterable

from .decision import UserGrants
from .explanation import Reason
from .names import MAX_NAME_LENGTH
from .records import Record

_SEPARATORS = str.maketrans("", "", "_- ")
# Short words such as "Tag" and "Tax" are one letter apart by chance.
_MIN_LENGTH = 4
_MAX_MISSPELT = 2


def is_same_word(name: str, other: str) -> bool:
    """Whether two names differ at most by letter case, separators or a plural."""
    return _is_same_or_plural(*sorted(map(_folded, (name, other)), key=len))


def is_near(name: str, other: str) -> bool:
    """Whether two different names are the same word, or one typo apart."""
    short, long = sorted(map(_folded, (name, other)), key=len)
    if name == other or _is_same_or_plural(short, long):
        return name != other
    if len(long) < _MIN_LENGTH or len(long) - len(short) > 1:
        return False
    same = next((at for at, letter in enumerate(short) if letter != long[at]), len(short))
    short, long = short[same:], long[same:]
    if long[0].isdigit() or short[:1].isdigit():
        return False
    if len(short) == len(long) and short == long[1::-1] + long[2:]:
        return True
    # Another first letter makes another word: "lock" and "block", or "Post" and "Host".
    return same > 0 and long[1:] in (short, short[1:] if len(short) == len(long) else short)


class Vocabulary:
    """Names that are spelt rightly. A dotted one is compared part by part."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self._parts: dict[str, set[str]] = {}
        self.update(names)

    def update(self, names: Iterable[str]) -> None:
        for name in names:
            prefix = ""
            for part in name.split("."):
                self._parts.setdefault(prefix, set()).add(part)
                prefix += f"{part}."

    def typo(self, name: str) -> tuple[str, str] | None:
        """``name`` up to a part that is a near miss, and the same as it was probably meant."""
        prefix = ""
        for part in name.split("."):
            if part not in (known := self._parts.get(prefix, ())):
                meant = min((each for each in known if is_near(part, each)), default=None)
                return None if meant is None else (prefix + part, prefix + meant)
            prefix += f"{part}."
        return None


class Respelling:
    """Finds the grants that would cover a request, but for a typo in its names or theirs.

    :param actions: The actions that cover the request's, as ``resources`` do its resource.
    """

    def __init__(self, action: str, resource: str, actions: set[str], resources: set[str]) -> None:
        self._request, self._actions, self._resources = (action, resource), actions, resources
        self._vocabulary = Vocabulary([resource])

    def is_swapped(self, action: str, resource: str) -> bool:
        return (resource, action) == self._request

    def is_near(self, action: str, resource: str) -> bool:
        covers = action in self._actions
        if not (covers or is_near(action, self._request[0])):
            return False
        if resource in self._resources:
            return not covers
        typo = self._vocabulary.typo(resource)
        return typo is not None and f"{self._request[1]}.".startswith(
            f"{typo[1]}{resource.removeprefix(typo[0])}."
        )


def misspelt_grants(policy: UserGrants, action: str, resource: str) -> dict[Record, Reason]:
    """The user's own allows that a request misses by its spelling, or by theirs.

    A reason has only the request's names and the grant's, so it tells no more than the grant does.
    """
    if max(len(action), len(resource)) > 2 * MAX_NAME_LENGTH:  # names may come from a URL
        return {}
    actions, resources = policy.index.actions_over(action), policy.index.resources_over(resource)
    respelling, found = Respelling(action, resource, actions, resources), {}
    for grant in (g for grants in policy.grants.values() for g in grants if g.effect == "allow"):
        names = str(grant.action), grant.target
        if respelling.is_swapped(*names):
            found[grant] = "the request has this action and this resource, but swapped"
        elif respelling.is_near(*names):
            pairs = zip(names, (action, resource), (actions, resources), strict=True)
            typos = [f"{its!r} for {asked!r}" for its, asked, over in pairs if its not in over]
            found[grant] = f"the spelling differs; did you mean {' and '.join(typos)}?"
    # The domain's own come first, so that grants which a tenant may not see never displace them.
    nearest = sorted(found, key=lambda grant: (grant.domain != policy.domain, grant.sort_key))
    return {grant: Reason("spelling", found[grant]) for grant in nearest[:_MAX_MISSPELT]}


def _folded(name: str) -> str:
    return name.casefold().translate(_SEPARATORS)


def _is_same_or_plural(short: str, long: str) -> bool:
    return long in (short, f"{short}s", f"{short}es", f"{short.removesuffix('y')}ies")
