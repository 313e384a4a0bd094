"""The simulations of Cohen and Gillis, "Dictionary-based Tensor Canonical Polyadic Decomposition"."""
