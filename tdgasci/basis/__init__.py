"""The one-electron basis: FE-DVR grids, angular algebra, Coulomb kernels and Hartree-Fock orbitals."""
