"""Files to and from cubes, libraries and result folders."""
