"""Private: training an SVM on a user's file or store."""

import dataclasses

import numpy as np

from ssp_dist.core.table import Table
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.formats.model import AnyPath, SvmModel
from ssp_dist.formats.readers import detect, read_samples
from ssp_dist.formats.tables.convert import Site
from ssp_dist.formats.tables.lp import tables_in
from ssp_dist.formats.text.lines import quoted
from ssp_dist.problems.base import store_of
from ssp_dist.problems.reading import Inputs, names_store
from ssp_dist.problems.svm.problem import Svm
from ssp_dist.store import build_store, open_store
from ssp_dist.store.base import Store


def load_samples(
    path: AnyPath, workspace: Workspace, label: str | None = None, index_base: int | None = None
) -> Table | Store:
    if not names_store(path):
        table = read_samples(path, workspace, label=label, index_base=index_base)
        return dataclasses.replace(table, attributes=table.attributes | {"label": label})
    store = open_store(path)
    if store.manifest.kind != "samples":
        raise InputError(f"{path} holds no labelled samples; `solve` takes this store")
    if label is not None:
        raise InputError(f"{path}: a store's labels are set by `convert`, so give --label there")
    return store


def load_input(
    inputs: Inputs, workspace: Workspace, label: str | None, site: Site
) -> Table | Store:
    """What `convert` stores: samples, if the input has labels and no flag makes it a problem."""
    if (path := inputs.path) is not None and inputs == Inputs(path) and not tables_in(path):
        kind = open_store(path).manifest.kind if names_store(path) else detect(path)
        if kind in ("libsvm", "csv", "parquet", "samples"):
            return load_samples(path, workspace, label)
    if label is not None:
        raise InputError("--label is for a table of samples, which takes no problem options")
    return inputs.load(workspace, site)


def training_store(path: AnyPath, workspace: Workspace, label: str | None = None) -> Store:
    samples = load_samples(path, workspace, label)
    classes = (samples if isinstance(samples, Table) else samples.manifest).attributes["classes"]
    if len(classes) < 2:
        raise InputError(
            f"{path}: there is only one class, {quoted(classes[0])}, and training needs two"
        )
    return build_store(samples, workspace) if isinstance(samples, Table) else samples


def model_at(problem: Svm, x: np.ndarray, status: str) -> SvmModel:
    weights, intercept = problem.hyperplane(x)
    attributes, names = store_of(problem).manifest.attributes, store_of(problem).names("columns")
    parameters = {name: getattr(problem, name) for name in ("penalty", "noise", "covariance")}
    return SvmModel(
        weights,
        intercept,
        problem.radii(weights),
        tuple(attributes["classes"]),
        attributes.get("index_base"),
        attributes.get("label"),
        None if names is None else names[:],
        parameters | {"status": status},
    )


def start_from(model: SvmModel, problem: Svm) -> np.ndarray:
    if (had := len(model.weights)) != (has := problem.shape[1]):
        raise InputError(f"the warm start's model has {had:,} features, but the data has {has:,}")
    return problem.point(model.weights, model.intercept)
