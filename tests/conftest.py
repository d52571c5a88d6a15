import jax
import pytest


@pytest.fixture(autouse=True)
def quick_compilation(request):
    """Compiling takes most of the suite's time, so only the tests of the tuned path optimise."""
    tuned = request.path.parent.name == "kernels" or request.path.name == "test_batch.py"
    jax.config.update("jax_disable_most_optimizations", not tuned)
