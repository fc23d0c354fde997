"""What is measured on a wavefunction or a dipole signal."""
