"""A Dask cluster as an `Executor`. Dask is imported only when a scheduler is named."""

from dcpd_cli.pipeline.cluster.connecting import connect, is_wanted
from dcpd_cli.pipeline.cluster.executor import Cluster
from dcpd_cli.pipeline.cluster.parcels import is_abandoned

__all__ = ["Cluster", "connect", "is_abandoned", "is_wanted"]
