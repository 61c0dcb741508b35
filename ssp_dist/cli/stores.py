"""The commands that make and describe stores: `convert`, `generate` and `info`."""

import dataclasses
from typing import TYPE_CHECKING, Any

import click

from ssp_dist.cli.display import showing_progress
from ssp_dist.cli.options import (
    cluster_options,
    input_and_other,
    json_option,
    label_option,
    memory_option,
    option,
    problem_options,
    take_placement,
    together,
)
from ssp_dist.cli.outputs import check_apart
from ssp_dist.cli.text import print_fields
from ssp_dist.core.urls import hide_secrets

if TYPE_CHECKING:
    from ssp_dist.store.base import Store

_writing_options = together(
    cluster_options,
    memory_option,
    click.option("--overwrite", is_flag=True, help="Replace STORE if it is a store already."),
)
_generator_options = together(
    click.argument("destination", metavar="STORE"),
    option("--seed", int, "N", "Seed of the random draws.", default=0, show_default=True),
    _writing_options,
)
_shape_options = together(
    option("--rows", int, "N", "Number of rows.", required=True),
    option("--cols", int, "N", "Number of columns.", required=True),
)


@click.command(short_help="Convert a problem's files to a zarr store.")
@click.argument("paths", metavar="[INPUT] STORE", nargs=-1)
@problem_options
@label_option
@_writing_options
def convert(paths: tuple[str, ...], memory: str | None, overwrite: bool, **options: Any) -> None:
    """Convert INPUT to STORE, a path or a URL that `solve` then reads block by block.

    A folder with the Parquet tables entries, columns and rows is an LP, which workers can convert.
    Without --rhs or --target, a LIBSVM, CSV or Parquet file holds labelled samples, for `svm`.
    """
    from ssp_dist.api.conversion import conversion_site
    from ssp_dist.api.svm import load_input
    from ssp_dist.core.table import Table
    from ssp_dist.core.workspace import Workspace
    from ssp_dist.store import build_store, save_store
    from ssp_dist.store.places.folders import folder_at
    from ssp_dist.store.write import check_target

    inputs, destination = input_and_other(paths, "STORE", options)
    placement = take_placement(options)
    check_apart(destination, vars(inputs).values())
    check_target(destination, overwrite, 0)
    with showing_progress() as display:
        workspace = Workspace(memory)
        site = conversion_site(placement, None, workspace)
        site = dataclasses.replace(site, destination=destination, overwrite=overwrite)
        data = load_input(inputs, workspace, options["label"], site)
        if isinstance(data, Table):
            store = build_store(data, workspace, destination, overwrite=overwrite)
        elif data.location == folder_at(destination).location:
            store = data
        else:
            display.stage("copying")
            store = save_store(data, destination, overwrite=overwrite)
    print_fields(_describe(store), as_json=False)


@click.group(short_help="Generate a test problem of any size, as a store.")
def generate() -> None:
    """Write a seeded test problem straight to STORE, a path or a URL."""


@generate.command()
@_shape_options
@option("--per-row", int, "N", "Entries in each row.", required=True)
@_generator_options
def system(**options: Any) -> None:
    """A linear system Ax = b with a planted solution."""
    _generate("generate_system", **options)


@generate.command()
@_shape_options
@option("--per-col", int, "N", "Entries in each column.", required=True)
@_generator_options
def cover(**options: Any) -> None:
    """A covering LP: minimise c'x subject to Ax >= 1, x >= 0."""
    _generate("generate_cover", **options)


@generate.command()
@option("--size", int, "N", "Number of facilities; 15 gives the shape of qap15.", required=True)
@_generator_options
def qap(**options: Any) -> None:
    """The LP relaxation of a quadratic assignment."""
    _generate("generate_qap", **options)


@generate.command()
@option("--size", int, "N", "Points along each side of the grid.", required=True)
@option(
    "--dimensions", click.IntRange(2, 3), "2|3", "A square or a cube.", default=2, show_default=True
)
@_generator_options
def poisson(**options: Any) -> None:
    """A square system: Poisson's equation on a grid."""
    _generate("generate_poisson", **options)


def _add_family(name: str, summary: str, size_help: str, *flags: Any) -> None:
    @generate.command(name, help=summary)
    @option("--size", int, "N", size_help, required=True)
    @together(*flags, _generator_options)
    def command(**options: Any) -> None:
        _generate("generate_family", family=name, **options)


_add_family(
    "energy",
    "An LP that plans and runs a power system.",
    "Number of hours; each adds 200 rows and 225 columns.",
    click.option(
        "--seasonal",
        is_flag=True,
        help="Harder, with seasons and long-term storage: 120 rows and 110 columns an hour.",
    ),
)
_add_family(
    "supply",
    "An LP that ships products through shared warehouses.",
    "Number of products; each adds 123 rows and 360 columns.",
)
_add_family(
    "network",
    "An LP of least-cost flow on a square grid.",
    "Side of the grid; each node has a row and 6 columns.",
)
_add_family(
    "expander",
    "A square covering LP that cannot be cut into parts.",
    "Number of rows, and of columns.",
)


@click.command(short_help="Describe a store, and test it for damage.")
@click.argument("location", metavar="STORE")
@click.option("--verify", is_flag=True, help="Read every chunk, and compare it with its digest.")
@json_option
def info(location: str, verify: bool, as_json: bool) -> None:
    """Describe STORE, a path or a URL.

    shared_share is the share of the matrix's shorter side that no one part keeps to itself: all of
    it, if the store is not cut. linking_rows counts the long rows of the stored matrix that span
    the parts. least_memory is the least --memory for a solve on one thread.
    """
    from ssp_dist.store import open_store, verify_store

    store = open_store(location)
    if verify:
        with showing_progress() as display:
            verify_store(store, display.stage)
    print_fields(_describe(store) | {"verified": verify or None}, as_json)


def _generate(generator: str, memory: str | None, **options: Any) -> None:
    from ssp_dist.api.conversion import conversion_site
    from ssp_dist.core.workspace import Workspace
    from ssp_dist.problems.generators import lopsided, poisson, two_sided

    generators = {"generate_family": two_sided, "generate_poisson": poisson}.get(
        generator, lopsided
    )
    placement = take_placement(options)
    with showing_progress():
        workspace = Workspace(memory)
        site = conversion_site(placement, None, workspace)
        store = getattr(generators, generator)(workspace=workspace, site=site, **options)
    print_fields(_describe(store), as_json=False)


def _describe(store: "Store") -> dict[str, Any]:
    from ssp_dist.run.placement import least_memory

    manifest = store.manifest
    return {
        "store": hide_secrets(str(store.location)),
        "kind": manifest.kind,
        "rows": manifest.shape[0],
        "columns": manifest.shape[1],
        "nonzeros": manifest.nonzeros,
        "blocks": len(manifest.block_rows),
        "stored_by": "columns" if manifest.transposed else "rows",
        "parts": manifest.parts or 1,
        "shared_share": manifest.shared / manifest.short if manifest.short else 0.0,
        "linking_rows": manifest.linking,
        "least_memory": least_memory(store),
        **{name: None if value == "" else value for name, value in manifest.attributes.items()},
        **({"quadratic": True} if manifest.is_quadratic else {}),
        "fingerprint": store.fingerprint(),
    }
