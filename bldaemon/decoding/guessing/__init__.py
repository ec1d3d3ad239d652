"""Works out from the start of an input how it is to be read, where no profile says so.

formats.py tells the format, with radix.py for text. forms.py finds the form of the lines, with
cells.py. grids.py finds the grid that numbers lie on. words.py looks at the order and the
padding of wide words.

The decoders import these only when they need them, so a daemon under a version 3 profile loads
none of them.
"""
