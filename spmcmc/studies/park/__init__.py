"""Park (2012): the auxiliary lattice and site selection, Tables I to V, VII to X and XII."""

from spmcmc.studies.park import lattice, real_data, selection

PARTS = {
    "recovery": lattice.recovery,
    "approximation": lattice.approximation,
    "large-lattice": lattice.large_samples,
    "cost": lattice.cost,
    "selection": selection.small_samples,
    "large-selection": selection.large_samples,
    "misaligned": selection.misaligned,
    "geevor": real_data.geevor,
    "precipitation": real_data.precipitation,
}
