"""Theory that needs no simulation: R0, equilibria and the branching process."""
