"""Values with their labels, whatever they came in."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._runtime.checks import Floats
from . import columns
from .columns import listing, plain
from .times import Times, parse

AXES = {"lon": 0, "x": 0, "lat": 1, "y": 1, "z": 2}


@dataclass(frozen=True, eq=False)
class Labels:
    """What is known about the places of one field's values.

    `names` are in the order of the flattened field, and `aliases` are further columns that could
    serve as names. `coords` and `covariates` broadcast to `shape`. The keys of `coords` and the
    entries of `dims` are ``lon``, ``lat``, ``x``, ``y`` and ``z`` wherever that is known.
    """

    shape: tuple[int, ...]
    names: tuple[str, ...] | None = None
    aliases: dict[str, tuple[str, ...]] = field(default_factory=dict)
    coords: dict[str, Floats] = field(default_factory=dict)
    dims: tuple[str, ...] = ()
    mask: NDArray[np.bool_] | None = None
    covariates: dict[str, Floats] = field(default_factory=dict)
    crs: dict[str, Any] | None = None  # a CF grid mapping
    metres: float | None = None  # in one unit of x and y

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def mapping(self) -> str:
        return str((self.crs or {}).get("grid_mapping_name", ""))

    @property
    def kept(self) -> NDArray[np.bool_]:
        return np.ones(self.size, bool) if self.mask is None else self.mask.ravel()

    def flat(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.broadcast_to(values, self.shape).ravel()

    def places(self) -> Floats:
        """The coordinates of the kept places, a column for each of `coords`."""
        return np.column_stack([self.flat(axis)[self.kept] for axis in self.coords.values()])

    def spread(self, values: NDArray[Any]) -> Floats:
        """Values at the kept places, of shape ``(..., N)``, as fields with NaN outside the mask."""
        fields = np.full((*values.shape[:-1], self.size), np.nan)
        fields[..., self.kept] = values
        return fields.reshape((*values.shape[:-1], *self.shape))

    def systems(self) -> Iterator[tuple[str, ...]]:
        """The sets of coordinates that each fix a place."""
        if {"lon", "lat"} <= set(self.coords):
            yield "lon", "lat"
        if rest := [key for key in self.coords if key not in ("lon", "lat")]:
            yield tuple(sorted(rest, key=lambda key: AXES.get(key, 3)))

    def name(self, place: int) -> str:
        """What to call one of the flattened values in a message."""
        if self.names:
            return self.names[place]
        if len(self.shape) < 2:
            return f"column {place}"
        at = np.unravel_index(place, self.shape)
        keys = next(self.systems(), ())
        values = [f"{k} {np.broadcast_to(self.coords[k], self.shape)[at]:.6g}" for k in keys]
        return f"cell ({', '.join(values or map(str, at))})"

    def called(self, which: Any = slice(None)) -> list[str]:
        """The `name` of some of the kept places."""
        return [self.name(i) for i in np.flatnonzero(self.kept)[which].tolist()]

    def describe(self, places: Any) -> str:
        return listing([self.name(i) for i in places[:10]], len(places))

    def namings(self) -> list[tuple[str | None, tuple[str, ...]]]:
        """The names, under the label None, and the aliases."""
        return [*([(None, self.names)] if self.names else []), *self.aliases.items()]

    def known(self) -> set[str]:
        """Every spelling of a station, made plain."""
        return {plain(name) for _, names in self.namings() for name in names}


@dataclass(frozen=True, eq=False)
class Series:
    """Values of shape ``(times, *labels.shape)``, and a `note` on how they were read."""

    values: Floats
    labels: Labels
    times: NDArray[Any] | None = None
    units: str | None = None
    note: str = ""
    lead: tuple[Any, ...] = ()  # the dimensions of an xarray object that became the rows

    @property
    def when(self) -> Times | None:
        return None if self.times is None else parse(self.times)

    @property
    def years(self) -> Floats:
        """The calendar year of each row."""
        found = self.when
        if found is None or found.year.min() < 1000 or found.year.max() > 3000:
            got = "none" if self.times is None else f"{self.times[0]} to {self.times[-1]}"
            raise ValueError(
                f"a trend needs years, such as 1961, in a column or an index of maxima; got {got}"
            )
        return found.year.astype(float)


def of_index(index: Any) -> Labels:
    """Stations from the labels along one axis. Those that count from 0 are no names."""
    if getattr(index, "nlevels", 1) > 1:
        levels = {
            str(name): np.asarray(index.get_level_values(k)) for k, name in enumerate(index.names)
        }
        coords = {r: levels.pop(key) * 1.0 for key in list(levels) if (r := columns.role(key))}
        names = [v for v in levels.values() if len(set(v)) == len(v)]
        own = of_index(names[0]) if names else Labels((len(index),))
        return dataclasses.replace(own, coords=coords)
    names_ = tuple(map(columns.text, np.asarray(index)))
    if names_ == tuple(map(str, range(len(index)))):
        return Labels((len(index),), aliases={"": names_})
    return Labels((len(index),), names_)
