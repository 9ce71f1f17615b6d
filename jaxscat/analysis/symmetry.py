"""The check of the method's two conditions on a user's own potential."""

import jax

from jaxscat.core.inputs import as_real, checked_model
from jaxscat.core.kinematics import Kinematics
from jaxscat.core.own_function import OwnFunction
from jaxscat.core.wording import described
from jaxscat.equations.symmetry import Asymmetry
from jaxscat.numerics.arrays import Numeric
from jaxscat.numerics.promotion import usual_promotion


def check_symmetry(model: OwnFunction, momentum: Numeric = 200.0) -> Asymmetry:
    """How far your own potential is from each symmetry, at one on-shell CM momentum in MeV.

    `solve` runs the same check at every energy, and refuses a potential that fails it.

    Returns:
        The largest relative changes on 48 fixed pairs of momenta, which are rounding errors where
        the symmetry holds: `axial` and `half_shell`, the method's two conditions; `mirror`, for
        y → −y; and `spherical`. `finite` tells whether every value was a number.
    """
    if not isinstance(model, OwnFunction):
        raise TypeError(
            f"{described(model)} is symmetric by construction: pass a potential of your own"
        )
    return _asymmetry(checked_model(model), Kinematics(as_real("momentum", momentum)))


@usual_promotion()
@jax.jit
def _asymmetry(model: OwnFunction, at: Kinematics) -> Asymmetry:
    return model.asymmetry(at)
