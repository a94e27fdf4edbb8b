"""What the card does for a learner in JAX. Nothing here loads JAX before the learner has."""

import os
import platform
import threading
from pathlib import Path

_CACHE_BYTES = 2**28  # beyond this, JAX removes what was used longest ago
_MARK = "made-jax"


def note_made(count_folder: str) -> None:
    """Record that the learner has a JAX env, whose steps no count sees."""
    Path(count_folder, _MARK).touch()


def was_made(count_folder: str) -> bool:
    return Path(count_folder, _MARK).exists()


def wait(count_folder: str) -> None:
    """JAX computes in the background. Let it finish, or scoring's clock would run for that."""
    # Another thread may be a callback from compiled code, which would wait for itself.
    if was_made(count_folder) and threading.current_thread() is threading.main_thread():
        import jax

        jax.block_until_ready(jax.live_arrays())


def keep_compiled() -> None:
    """Have JAX keep what it compiles in the user's cache folder, unless it was given another.

    Each seed runs in a process of its own, and would otherwise compile again.
    """
    import jax
    from jax.experimental.compilation_cache import compilation_cache

    if jax.config.jax_compilation_cache_dir is not None:
        return
    try:
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        # Machines that share a home folder need not share a processor's instructions.
        folder = Path(home, "fb-gym", "jax", platform.node())
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # no home, or none to write to: each seed compiles
        return
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_compilation_cache_max_size", _CACHE_BYTES)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        compilation_cache.reset_cache()  # it may have been found to be off already
