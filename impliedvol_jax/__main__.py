"""``python -m impliedvol_jax`` is the ``impliedvol`` command."""

from ._cli import main

if __name__ == "__main__":
    main()
