"""Square systems: Krylov steps on A itself, with sweeps, multigrid or a factor."""
