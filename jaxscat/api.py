"""The whole public interface."""

import jaxscat.gamma as gamma
import jaxscat.spin as spin
from jaxscat.analysis.bound import bound_states
from jaxscat.analysis.matrices import wave_matrices
from jaxscat.analysis.off_shell import t_matrix
from jaxscat.analysis.orientations import average_over_orientations
from jaxscat.analysis.poles import pole
from jaxscat.analysis.samples import map_samples
from jaxscat.analysis.symmetry import check_symmetry
from jaxscat.analysis.threshold import threshold_parameters
from jaxscat.core.joint import joint
from jaxscat.emulation.driver import emulate
from jaxscat.equations.mesh import Grid
from jaxscat.fitting.data_set import DataSet
from jaxscat.fitting.driver import fit
from jaxscat.fitting.loss import chi_squared, residuals
from jaxscat.readers.loading import load
from jaxscat.readers.matrices import matrix_potential
from jaxscat.readers.reading import read_data
from jaxscat.sampling.driver import sample
from jaxscat.solving import solve
from jaxscat.systems.bethe_salpeter.ladder import scalar_ladder
from jaxscat.systems.bethe_salpeter.pion_nucleon import covariant_nucleon_exchange
from jaxscat.systems.coupled.own import coupled_channels
from jaxscat.systems.femtoscopy.model import femtoscopy
from jaxscat.systems.local.koning_delaroche import koning_delaroche
from jaxscat.systems.local.own import local_potential
from jaxscat.systems.meson_exchange import terms
from jaxscat.systems.meson_exchange.coupled import coupled_meson_exchange
from jaxscat.systems.meson_exchange.model import meson_exchange
from jaxscat.systems.nucleon_nucleon.argonne import argonne_v18
from jaxscat.systems.nucleon_nucleon.boson_exchange import bonn_b, one_boson_exchange
from jaxscat.systems.nucleon_nucleon.chiral import chiral
from jaxscat.systems.nucleon_nucleon.local_own import local_operator_potential
from jaxscat.systems.nucleon_nucleon.mesons import Meson
from jaxscat.systems.nucleon_nucleon.own import operator_potential
from jaxscat.systems.photoproduction.model import photoproduction
from jaxscat.systems.pion_nucleon.nucleon_exchange import nucleon_exchange
from jaxscat.systems.pion_nucleon.own import dirac_potential
from jaxscat.systems.scalar.matter import nuclear_matter
from jaxscat.systems.scalar.own import scalar_potential
from jaxscat.systems.scalar.potentials import malfliet_tjon, yamaguchi, yukawa

__all__ = [
    "DataSet",
    "Grid",
    "Meson",
    "argonne_v18",
    "average_over_orientations",
    "bonn_b",
    "bound_states",
    "check_symmetry",
    "chi_squared",
    "chiral",
    "coupled_channels",
    "coupled_meson_exchange",
    "covariant_nucleon_exchange",
    "dirac_potential",
    "emulate",
    "femtoscopy",
    "fit",
    "gamma",
    "joint",
    "koning_delaroche",
    "load",
    "local_operator_potential",
    "local_potential",
    "malfliet_tjon",
    "map_samples",
    "matrix_potential",
    "meson_exchange",
    "nuclear_matter",
    "nucleon_exchange",
    "one_boson_exchange",
    "operator_potential",
    "photoproduction",
    "pole",
    "read_data",
    "residuals",
    "sample",
    "scalar_ladder",
    "scalar_potential",
    "solve",
    "spin",
    "t_matrix",
    "terms",
    "threshold_parameters",
    "wave_matrices",
    "yamaguchi",
    "yukawa",
]
