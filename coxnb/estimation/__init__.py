"""From counts to parameters. `pipeline` has the steps in order, and `paper` the paper's MCEM."""
