import jax
import pytest
from jax.experimental.compilation_cache import compilation_cache


@pytest.fixture(autouse=True)
def cache_folder(tmp_path, monkeypatch):
    """Keeps what a card compiles out of the user's own cache, and away from the other tests."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    yield tmp_path / "cache" / "fb-gym" / "jax"
    jax.config.update("jax_compilation_cache_dir", None)
    compilation_cache.reset_cache()
