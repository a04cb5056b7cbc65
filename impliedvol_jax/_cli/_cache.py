"""Keeping compiled code between runs of the command."""

import os

import platformdirs


def use_compilation_cache() -> None:
    """Point JAX's persistent cache at the user's cache folder, if that can be written.

    JAX reads these variables when it is imported. Any that the user has set are left alone.
    """
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            folder = platformdirs.user_cache_path("impliedvol-jax", appauthor=False)
            # Whoever can write to the cache can have code run, so it is the user's alone.
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        if not os.access(folder, os.W_OK):
            return
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
