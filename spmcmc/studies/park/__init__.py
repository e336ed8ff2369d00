"""Park (2012): the auxiliary lattice and site selection, Tables I to IV, VII to IX and XII."""

from spmcmc.studies.park import lattice, selection

PARTS = {
    "recovery": lattice.recovery,
    "approximation": lattice.approximation,
    "large-lattice": lattice.large_samples,
    "cost": lattice.cost,
    "selection": selection.small_samples,
    "large-selection": selection.large_samples,
}
