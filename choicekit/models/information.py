"""What an information matrix says about a fit: its covariance, and which parameters the data leave open.

A direction in parameter space is *flat* if the likelihood does not change along it. A parameter that moves along a
flat direction is undetermined. Flatness is judged on the information per choice, so the size of the log plays no part.
"""

import numpy as np

from choicekit.arrays import Floats, divide

FLAT = 1e-9  # information per choice below which a direction counts as flat
FLAT_PART = 1e-4  # a parameter with a smaller part in a flat direction does not move along it


def split_directions(information: Floats) -> tuple[Floats, Floats, Floats]:
    """Split the parameter space into the directions that the data determine and those that are flat.

    `information` is (parameters, parameters), scaled so that a well-determined parameter has a diagonal entry near 1.
    Returns the k eigenvalues above `FLAT`, their eigenvectors as (parameters, k), and the other eigenvectors as
    (parameters, parameters - k).
    """
    eigenvalues, eigenvectors = np.linalg.eigh(information)
    determined = eigenvalues > FLAT
    return eigenvalues[determined], eigenvectors[:, determined], eigenvectors[:, ~determined]


def covariance_of(information: Floats, scale: Floats) -> tuple[Floats, int]:
    """Invert a (parameters, parameters) information matrix over the directions that are not flat.

    `scale` is (parameters,): the number of choices that bear on each parameter. Returns the covariance, with NaN in
    the rows and columns of undetermined parameters, and the rank of the information.
    """
    root = divide(1.0, np.sqrt(scale))
    eigenvalues, determined, flat = split_directions(information * root * root[:, None])
    factor = root[:, None] * determined / np.sqrt(eigenvalues)
    covariance, undetermined = factor @ factor.T, (flat**2).sum(axis=1) > FLAT_PART**2
    covariance[undetermined] = covariance[:, undetermined] = np.nan
    return covariance, len(eigenvalues)
