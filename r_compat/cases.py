"""The standard cross-checks, run live or read from their recordings."""

from __future__ import annotations

import dataclasses
import json
import zlib
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import brbook as br
from brbook._runtime.files import whole_file
from brbook.sites import as_sites

from .comparison import Comparison, compare, compare_without_theory
from .packages import RSample, simulate
from .process import HERE, installed

RECORDED = HERE / "recorded"
SIZE = 1000


@dataclass(frozen=True, eq=False)
class Case:
    """One cross-check. `biased` marks those where the package is known to be inaccurate.

    `options` holds `given` for conditional fields, or `risk` for storms.
    """

    name: str
    package: str
    variogram: br.Variogram
    sites: Any
    method: str | None = None
    biased: bool = False
    options: dict[str, Any] = field(default_factory=dict)

    def _identity(self) -> str:
        points, options = as_sites(self.sites).points.round(9).tolist(), self.options
        return f"{self.variogram} at {points}" + (f" with {options}" if options else "")

    def sample(self, live: bool | None = None) -> RSample:
        """R's fields: `live`, recorded, or by default live if the package is installed."""
        if live or (live is None and not installed().lacks(self.package)):
            seed = zlib.crc32(self.name.encode())
            options = {"method": self.method, "rng": seed, "timeout": 600, **self.options}
            return simulate(self.package, self.variogram, self.sites, SIZE, **options)
        about = json.loads((RECORDED / f"{self.name}.json").read_text("utf-8"))
        if about.pop("model") != self._identity():
            raise ValueError(f"the recording of {self.name} is of another model: record it again")
        if "given" in self.options:
            about["labels"] = np.load(RECORDED / f"{self.name}-labels.npy").astype(int)
        return RSample(
            np.load(RECORDED / f"{self.name}.npy").astype(float), source="recorded", **about
        )

    def record(self, folder: Path) -> RSample:
        """Run R, and store its fields in single precision with the version, call and seed."""
        sample = self.sample(live=True)
        about = {
            k: v
            for k, v in dataclasses.asdict(sample).items()
            if k in ("package", "version", "call", "seed", "note")
        }
        arrays: dict[str, Any] = {".npy": sample.fields.astype(np.float32)}
        if sample.labels is not None:
            arrays["-labels.npy"] = sample.labels.astype(np.int8)
        with ExitStack() as stack:
            for ending, array in arrays.items():
                np.save(stack.enter_context(whole_file(folder / f"{self.name}{ending}")), array)
            text = stack.enter_context(whole_file(folder / f"{self.name}.json"))
            text.write_text(
                json.dumps(about | {"model": self._identity()}, indent=1) + "\n", "utf-8"
            )
        return sample

    def check(self, live: bool | None = None) -> Comparison:
        """Compare brbook's fields, or storms, with R's."""
        size = SIZE if "given" in self.options else 4 * SIZE
        ours = br.simulate(self.variogram, self.sites, size, rng=1, **self.options)
        if self.options:
            return compare_without_theory(ours, self.sample(live), self.sites)
        return compare(ours, self.sample(live), self.variogram, self.sites)


_LINE = br.Grid(np.linspace(-1, 1, 11))
_PLANE = br.Grid(np.linspace(-1, 1, 4), np.linspace(-0.2, 0.2, 3))  # transposing it would show
_SCATTERED = np.array(
    [[0, 0], [0.1, 0.05], [0.9, 0.2], [-0.6, 0.7], [-0.8, -0.5], [0.3, -0.9], [0.5, 0.6]]
)
_SKEW = br.Anisotropic(br.Power(1.0, 2.0), ratio=0.4, angle=30)
_STRETCHED = br.Anisotropic(br.Power(1.0, 2.0), ratio=0.2, angle=0)
_FEW = [[-0.9, 0.1], [-0.2, -0.3], [0.1, 0.3], [0.8, 0.0]], [0.6, 2.5, 1.8, 5.0]
_ALONG = [-0.9, -0.5, -0.3, 0.2, 0.7], [1.2, 4.0, 3.0, 0.7, 1.6]  # the fourth is a site

CASES = {
    case.name: case
    for case in (
        *(
            Case(f"spatialextremes-{name}-{alpha}", "SpatialExtremes", br.Power(alpha, 0.5), sites)
            for name, sites in (("line", _LINE), ("plane", _PLANE), ("scattered", _SCATTERED))
            for alpha in (0.5, 1.0, 1.5)
        ),
        Case("randomfields-line", "RandomFields", br.Power(1.0, 0.5), _LINE),
        Case("randomfields-plane", "RandomFields", br.Power(1.0, 1.0), _PLANE, "RPbrorig"),
        Case("randomfields-shifted", "RandomFields", br.Power(1.0, 2.0), _LINE, "RPbrshifted"),
        Case("randomfields-anisotropic", "RandomFields", _STRETCHED, _PLANE),
        Case("randomfields-biased", "RandomFields", br.Power(1.5, 0.25), _LINE, biased=True),
        Case("mev-scattered", "mev", br.Power(1.0, 0.5), _SCATTERED),
        Case("mev-anisotropic", "mev", _SKEW, _PLANE),
        Case("mev-smith", "mev", br.Power(2.0, 0.7), _SCATTERED),
        *(
            Case(f"spatialextremes-given-{name}", "SpatialExtremes", gamma, sites, options=options)
            for name, gamma, sites, options in (
                ("plane", br.Power(1.0, 0.5), _PLANE, {"given": _FEW}),
                ("line", br.Power(0.6, 0.7), _LINE, {"given": _ALONG}),
            )
        ),
        *(
            Case(f"mev-storms-{name}", "mev", br.Power(1.0, 0.5), _PLANE, options={"risk": risk})
            for name, risk in (("max", "max"), ("mean", "mean"), ("site", (1, 2)))
        ),
    )
}
