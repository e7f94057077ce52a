"""The same blocks on Dask: lazily, or on a cluster."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Generator, Iterable
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from time import monotonic, sleep
from typing import Any

import numpy as np

from geomagkrig._version import __version__
from geomagkrig.errors import InputError
from geomagkrig.grid.lattice import Lattice
from geomagkrig.interpolate.execution.jobs import GridBlock, Mosaic
from geomagkrig.interpolate.execution.threads import Result, in_order, single_threaded_blas

#: Seconds to wait for a scheduler to answer, and then for it to have a worker.
CONNECT_TIMEOUT, WORKER_TIMEOUT = 5, 60
#: Seconds between looks at the workers, and to wait for one to restart when all have died.
POLL_INTERVAL, RESTART_TIMEOUT = 1.0, 10.0


def lazy_layers(mosaic: Mosaic, lattice: Lattice, blank: float | None, side: int) -> dict[str, Any]:
    """A Dask array for each layer. Each task carries its own block's samples and no others."""
    _require("dask")
    import dask
    import dask.array as da

    rows: dict[str, dict[int, list[Any]]] = {name: {} for name in mosaic.layers}
    for window in lattice.windows(side):
        block = GridBlock.cut(mosaic, lattice, window, blank)
        solve, packed = _packed(block)
        layers = dask.delayed(solve, pure=False)(packed)
        shape = tuple(span.stop - span.start for span in window)
        for name, row in rows.items():
            row.setdefault(window[0].start, []).append(da.from_delayed(layers[name], shape, float))
    return {name: da.block([row[start] for start in sorted(row)]) for name, row in rows.items()}


def on_cluster(
    tasks: Iterable[Callable[[], Result]], address: str
) -> Generator[Result, None, None]:
    """Run tasks on the cluster at `address`, and yield their results in order."""
    _require("distributed")
    from distributed import Client, KilledWorker
    from distributed.client import FutureCancelledError

    try:
        client = Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler` "
            "and give the address that it prints, or leave the scheduler out to use threads."
        ) from None
    with client:
        if not _has_worker(client, WORKER_TIMEOUT):
            raise InputError(
                f"The scheduler at {address} has no workers. Start some: `dask worker {address}`."
            )
        futures = (_Watched(_submit(client, task)) for task in tasks)
        try:
            yield from in_order(futures, ahead=4 * max(sum(client.nthreads().values()), 2))
        except (KilledWorker, FutureCancelledError, ImportError, OSError) as error:
            raise InputError(f"The cluster at {address} could not finish: {error}") from None


def _submit(client: Any, task: Callable[[], Any]) -> Any:
    import dask

    # The samples travel inside the task, so the scheduler can give it to another worker if one
    # dies. Scattered data, which Dask's warning would advise, would die with it.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"}):
        return client.submit(*_packed(task), pure=False)


def _packed(work: Callable[[], Any]) -> tuple[Callable[[Any], Any], np.ndarray]:
    """A function and its argument that do `work`, but only under this release of the package.

    The work travels as bytes, so the scheduler needs no geomagkrig, and a worker can check its
    own before it unpacks anything. The function is a nested one because Dask then sends its code,
    where it would otherwise send a name for the worker to import.
    """
    wanted = __version__

    def geomagkrig_block(packed: Any) -> Any:
        try:
            found = f"geomagkrig {import_module('geomagkrig').__version__}"
        except ImportError:
            found = "no geomagkrig"
        if found != f"geomagkrig {wanted}":
            raise ImportError(
                f"a Dask worker has {found}, but the work comes from geomagkrig {wanted}. "
                "Install that release on every worker, and restart them."
            )
        return pickle.loads(packed)()

    # Dask passes an array on as it is, where it would copy plain bytes several times.
    packed = pickle.dumps(partial(_on_one_thread, work), pickle.HIGHEST_PROTOCOL)
    return geomagkrig_block, np.frombuffer(packed, np.uint8)


def _on_one_thread(work: Callable[[], Result]) -> Result:
    with single_threaded_blas():
        return work()


class _Watched:
    """A Dask future that gives up when no worker is left. Dask itself would wait for ever."""

    def __init__(self, future: Any) -> None:
        self.future = future

    def result(self) -> Any:
        patience = POLL_INTERVAL
        while True:
            try:
                return self.future.result(timeout=patience)
            except TimeoutError:
                if self.future.status == "error":
                    return self.future.result()
                if self.future.done():  # The result is ready, but slow to fetch.
                    patience *= 2
            if not _has_worker(self.future.client, RESTART_TIMEOUT):
                raise ConnectionError(
                    f"its last worker died, and none joined within {RESTART_TIMEOUT:g} s. Look in "
                    "the workers' logs for the cause, which is often too little memory."
                )


def _has_worker(client: Any, seconds: float) -> bool:
    """Whether the cluster has a worker, or gains one within this time."""
    deadline = monotonic() + seconds
    while not client.nthreads():
        if monotonic() > deadline:
            return False
        sleep(0.1)
    return True


def _require(package: str) -> None:
    if find_spec(package) is None:
        raise InputError(
            "This needs Dask, which is the extra geomagkrig[dask]. In a clone of the project: "
            "pip install '.[dask]'."
        )
