"""From a Problem to the standard form that the methods take, and back: reductions first, then equilibration."""
