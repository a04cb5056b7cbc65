"""What the library would ask of a GPU, found without one. `make gpu-check` runs it."""
