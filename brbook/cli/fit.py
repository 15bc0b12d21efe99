"""Fit a model to yearly maxima, or to the series that they come from."""

from __future__ import annotations

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Collection
from contextlib import nullcontext
from dataclasses import replace

from .._runtime.files import check_output, sole_writer
from ..fitting import fit
from ..fitting.estimate import MARGINS
from ..io.stations import read_series
from ..labels.blocks import COVERAGE, block_extremes
from ..labels.core import Labels, Series
from ..labels.site_tables import Choices
from ..margins.gev import Shape
from ..observations import Observations, as_observations
from ..sites import from_labels
from ..variograms import FAMILIES
from . import options
from .options import say

_AS_IN_FIT = "family margins anisotropic nugget max_distance trend minima units crs"


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("maxima", metavar="MAXIMA", help="a table, wide or long, or a NetCDF file")
    add("--sites", metavar="FILE", help="a row per station (default: MAXIMA's own coordinates)")
    add("-o", "--output", metavar="MODEL.json", help="where to save the model")
    add("--plot", metavar="OUT.png", help="a picture of the fit against the F-madogram")
    add = parser.add_argument_group("dependence").add_argument
    add("--family", choices=FAMILIES, default="power", help="by default power")
    add("--anisotropic", action="store_true", help="fit a ratio and an angle too")
    add("--nugget", action="store_true", help="fit a nugget too")
    add("--fix", action="append", default=[], metavar="NAME=VALUE", help="hold a parameter")
    add("--max-distance", type=float, metavar="D", help="use only pairs this close")
    add = parser.add_argument_group("margins").add_argument
    add("--margins", choices=MARGINS, default="rank", help="for the dependence; by default rank")
    add("--shape", metavar="S", help="of the GEV: a number, shared, or STATION=NUMBER[,...]")
    add("--covariates", metavar="A,B", help="columns of the sites, for margins at new sites")
    add("--trend", action="store_true", help="let the locations change linearly with the year")
    add("--minima", action="store_true", help="the data are minima")
    add("--units", help="of the data, such as mm, to label the output")
    add = parser.add_argument_group("data").add_argument
    add("--blocks", metavar="B", help="take maxima of each year, or of months such as 6-8; or none")
    add("--min-coverage", type=float, metavar="P", help=f"of a block's steps (default {COVERAGE})")
    add("--min-years", type=int, default=0, metavar="N", help="leave out shorter records")
    add("--missing", metavar="CODE[,...]", help="codes for no value, such as -999; or none")
    add("--values", metavar="COLUMN", help="of a long table; or the NetCDF variable")
    add("--time", metavar="COLUMN", help="the column of years or dates")
    add("--by-position", action="store_true", help="match stations to sites by their order")
    add("--crs", help="the projection of planar sites, such as EPSG:21781")
    options.add_table_options(parser)


def run(args: Namespace) -> None:
    path = args.output and check_output(args.output, (".json",), [args.maxima, args.sites])
    picture = args.plot and check_output(args.plot, options.PICTURES)
    with options.expecting("--fix", "NAME=NUMBER", " ".join(args.fix)):
        fixed = {name: float(value) for name, value in (text.split("=") for text in args.fix)}
    shape = _shape(args.shape)
    with sole_writer(path) if path else nullcontext():
        data = _observations(args)
        fitted = fit(
            data,
            data.sites,
            fixed=fixed,
            shape=shape,
            covariates=options.split(args.covariates),
            **{name: getattr(args, name) for name in _AS_IN_FIT.split()},
        )
        print(fitted)
        if path or args.covariates:
            model = fitted.model
            if model.surfaces:
                print(model.surfaces)
            if model.crs:
                say(f"One unit of the coordinates is {model.crs.metres:g} m")
        if path:
            model.save(path)
            say(f"Wrote {path}")
    if picture:
        from .. import plot

        options.save_picture(picture, lambda: plot.fit(fitted))


def _shape(text: str | None) -> Shape:
    if text is None or text == "shared":
        return text
    with options.expecting("--shape", "a number, shared, or STATION=NUMBER", text):
        if "=" not in text:
            return float(text)
        return {name: float(v) for name, v in (p.rsplit("=", 1) for p in options.split(text))}


def _observations(args: Namespace) -> Observations:
    """The yearly maxima at their sites, having said what was taken for what."""
    blocks = None if args.blocks == "none" else args.blocks
    if args.min_coverage is not None and not blocks:
        raise ValueError("--min-coverage needs --blocks")
    apart = args.sites and not os.path.samefile(args.sites, args.maxima)

    def read(stations: Collection[str] = ()) -> Series:
        own = Choices(encoding=args.encoding) if apart else options.choices(args)
        own = replace(own, values=args.values, time=args.time, missing=options.codes(args.missing))
        return read_series(args.maxima, replace(own, stations=stations, repeats=bool(args.blocks)))

    try:
        sites = options.read_sites(args) if apart else None
    except ValueError:  # the fault may lie in a row that the maxima do not mention
        sites = options.read_sites(args, read().labels.known())
    series = read(sites.labels.known() if sites else ())
    if blocks:
        coverage = COVERAGE if args.min_coverage is None else args.min_coverage
        series = block_extremes(series, blocks, coverage, args.minima)
    if args.blocks == "none" and not args.trend:
        series = replace(series, times=None)
    if args.by_position and sites:
        series = replace(series, labels=Labels(series.labels.shape))
    data = as_observations(series, missing=())
    span = "" if data.times is None else f", {data.times[0]} to {data.times[-1]}"
    say(f"{len(data.values):,} years{span}, from {args.maxima}: {data.note}")
    if sites is None:
        return data.at(from_labels(data.labels, args.degrees), args.min_years)
    data = data.at(sites, args.min_years)
    if data.note == "by position" and not args.by_position:
        raise ValueError(
            f"{args.maxima if sites.names else args.sites} has no station names to match by. "
            "Name their column (--names), or match by order with --by-position"
        )
    say(f"{data.values.shape[1]:,} stations matched {data.note}")
    return data
