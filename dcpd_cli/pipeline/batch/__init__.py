"""Many cubes, one result folder each."""

from dcpd_cli.pipeline.batch.run import BatchResult, batch

__all__ = ["BatchResult", "batch"]
