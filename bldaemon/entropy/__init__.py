"""How much entropy a sample holds. Start with ledger.py: it alone decides what is credited.

The rest is its evidence: NIST's estimators in sp800_90b/, guessers.py for what they miss, and
innovation.py for the noise in wide samples, in the steps that spacing.py finds. credit.py turns
each kind of evidence into bits. pseudo_random.py warns of what none of them can see.
"""
