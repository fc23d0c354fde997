import jax
import pytest
from hypothesis import settings
from pyscf import lib

from tdgasci.runtime.devices import computing_on

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
lib.num_threads(1)  # Its idle threads spin, which starves the other test process.


@pytest.fixture(autouse=True, scope="session")
def compilation_cache(tmp_path_factory, worker_id):
    """The test processes and the commands that they start share one, away from the user's."""
    own = tmp_path_factory.getbasetemp()
    folder = str((own if worker_id == "master" else own.parent) / "compiled")
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_COMPILATION_CACHE_DIR", folder)
        yield


@pytest.fixture(autouse=True)
def float64_on_cpu(request):
    """Most tests are so small that compiling takes their time, so only those marked `optimised` get XLA's best code."""
    jax.config.update("jax_disable_most_optimizations", not request.node.get_closest_marker("optimised"))
    with computing_on("cpu"):
        yield
