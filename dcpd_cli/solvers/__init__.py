"""The mathematics: arrays in, arrays out. Matrices are pixels x bands throughout."""
