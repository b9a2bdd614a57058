"""Questions asked of one scenario or result: equilibria, cycles, spread and comparison."""
