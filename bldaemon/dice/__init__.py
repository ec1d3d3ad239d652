"""A fair number from rolls made by hand. docs/dice.md gives the mapping, which never changes.

Rolls that do not depend on each other are as likely in one order as in any other, whatever the
die's bias. So the rank of a batch among its own orders is exactly uniform, and ranking.py makes the
result from that alone. dependence.py refuses rolls whose order is plainly not chance, and
notation.py reads rolls as people write them.

Nothing else lies between the rolls and the result: no estimate, no hash and no backstop. The three
files need only Python's integers and, for the refusal, NumPy.
"""
