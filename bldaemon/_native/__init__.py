"""The compiled modules. They export `ffi` and `lib` only; policy lives elsewhere."""
