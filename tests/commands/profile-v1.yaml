# A bldaemon profile. `bldaemon calibrate` wrote it; docs/calibration.md explains it.
version: 1
source: sim:bias=0.7,rho=0.2,seed=1 (simulated)
samples: 16777216
verdict: markov
min_entropy: 0.297395
format: packed
column: null
width: 1
bits: null
period: 1
order: 1
method: recycle
modulus: 143
block: 1048576
health: {window: 65536, false_alarm_years: null, correlation_tolerance: null, drift_tolerance: null}
residual_tolerance: 0.0005574
yields: {recycle: 0.84669, automaton: 0.22902, sampler: 0.40005, sha256: 0.23704}
histogram: {0: 5034666, 1: 11742550}
baseline:
  0: [2215357, 2819309]
  1: [2819309, 8923240]
