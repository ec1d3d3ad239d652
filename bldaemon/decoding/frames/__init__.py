"""The format `framed`, in which a board marks its own losses. docs/formats.md specifies it.

wire.py has the layout of a frame, and decoder.py makes samples and gaps from a stream of them.
history.py knows a frame that comes twice. watch.py finds frames where nobody has named the format.
"""
