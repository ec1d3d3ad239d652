"""The standards' own tests, for `bldaemon assess`. Nothing else depends on them.

Start at `assessment`, which runs what was asked for. `iid` is SP 800-90B's IID track, with parts
in `chi_square`, `statistics` and `permutation`. `restart` and `ais31` stand alone. `gathering`
reads the samples, with `restarting` for a device's restarts. `wording` has the sentences and tables
that `text` and `report` lay out. The non-IID estimators are in `entropy`.
"""
