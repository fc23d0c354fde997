"""What is solved: an atom on the grid or a molecule, behind one interface, and the operators of each."""
