"""Bass and Sahu (2016): centred against non-centred Gibbs samplers."""

from spmcmc.studies.bass_sahu import rates, real_data, simulation

PARTS = {"rates": rates.run, "simulation": simulation.run, "real-data": real_data.run}
