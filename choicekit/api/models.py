"""The functions on models that are no commands."""

import os
from numbers import Integral

from choicekit.api.arguments import Ids
from choicekit.api.frames import Data, FilePath
from choicekit.api.workspace import Workspace
from choicekit.files.model_file import read_model
from choicekit.files.sources import Source
from choicekit.models.base import Model as Model
from choicekit.names import DEFAULT_SEED, numbered
from choicekit.simulation.experiments import draw_truth


def draw_model(
    items: Data | Ids | int, model: str = "nested", *, outside: bool = True, seed: int = DEFAULT_SEED
) -> Model:
    """Draw a random model to simulate from, the same that `simulate` draws for this kind and seed.

    Parameters
    ----------
    items : path, table, list of str or int
        An items table, the ids themselves, or how many items to number.
    model : str
        One of nested, mnl, nested-tree, markov, exponomial, latent-class and ranked-list.
    outside : bool
        Whether customers may choose nothing.
    seed : int
        The same items and seed give the same model, in whatever order the items come.

    Returns
    -------
    Model
        Its `fit` is None.

    Examples
    --------
    >>> truth = choicekit.draw_model(["tea", "chai", "latte", "mocha"], seed=1)
    """
    if isinstance(items, int | Integral):
        return draw_truth(model, numbered("item", int(items)), outside, seed)
    with Workspace() as workspace:
        return draw_truth(model, workspace.listed_items(items).names, outside, seed)


def load_model(path: FilePath) -> Model:
    """Read a model file of this or any earlier release.

    Parameters
    ----------
    path : path
        A file that `fit` or `save_model` wrote, or one written by hand in that format.

    Returns
    -------
    Model

    Raises
    ------
    InputError
        If the file is missing or damaged, or comes from a newer release.

    Examples
    --------
    >>> truth = choicekit.load_model("truth.json")
    """
    return read_model(Source.at(os.fspath(path)))


def save_model(model: Model, path: FilePath) -> None:
    """Write a model file, whole or not at all.

    Parameters
    ----------
    model : Model
        A fitted or a drawn model.
    path : path
        The JSON file. A name that ends in .gz or .zst is compressed.

    Raises
    ------
    InputError
        If the file cannot be written.

    Examples
    --------
    >>> choicekit.save_model(choicekit.draw_model(4), "drawn.json")
    """
    if not isinstance(model, Model):
        raise TypeError(f"the model must be a Model, not {type(model).__name__}")
    with Workspace() as workspace:
        workspace.write_model(model, path)
