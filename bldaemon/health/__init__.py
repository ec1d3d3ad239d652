"""Watches raw samples, and holds them back until they have passed. It does no I/O.

Theory of operation
===================

Samples are judged in *windows* of a fixed number, and no sample leaves until its own window and the
next have passed. A fault that begins late in a window may not show there, but it fills the next.
The `Quarantine` (quarantine.py) keeps that rule. It holds back samples and not output, so no block
of an extractor ever holds a sample that is in doubt.

                 enough windows pass in a row
      start-up  ------------------------------>  healthy
     (nothing   <------------------------------  (each window leaves once the next has passed)
      leaves)    a test fails, or a break drops
                 the samples that wait

Start-up takes two windows, and both are then used. A faint fault would pass so short a trial, so
after an alarm start-up lasts until more samples have passed than it took to catch that fault. Only
the last two windows of such a start-up are used.

What a window is asked
----------------------
The `Battery` (battery.py) is the set of tests that suit the source's model. It asks three things:

1. Is the source grossly broken? That is, stuck, dominated by one value, or replaying (raw.py).
2. Do the samples still fit the model on which an exact method rests? dependence.py runs those
   tests, which are in streams.py and residuals.py. A source with no model is spared them.
3. How much entropy do they show (gauges.py)? Each gauge answers with bits, with a fault, or that it
   cannot judge. The least answer goes with the window to the ledger (bldaemon.entropy.ledger).

The answers make a `Mark`. outcomes.py turns the marks of a window and the next into its outcome:

    the window                                  with the fallback      without it
    fits the model                              exact                  exact
    does not fit, as the source moves           conditioned            left out
    does not fit, and holds its entropy         conditioned            alarm
    has lost its entropy, or is grossly broken  alarm                  alarm
    cannot be judged                            left out               left out

- *Exact* is the plan's own method. A window whose probabilities differ from those of the one before
  has *moved*, and starts a new block, since an exact method needs them to hold still only in one.
- A window that does not fit takes the one before with it. If it took many windows to show that, as
  many more follow it.
- A sudden move looks like dependence. So a misfit counts as part of a move if its window or the
  next shows one, unless the source is starting, or has had 16 windows in a row left out.
- An *alarm* (alarm.py) names the cause. All that waits is dropped, and start-up begins again.

Short of an alarm, each of these changes gets a *notice*. output.py has one more test, on the
extracted bytes. A faint failure of it is a misfit, and any other is an alarm.

Gaps
----
A gap only marks its place, and the window goes on filling. No test is skipped for gaps. The
guessers and predictors use only the rows of samples that have none. The tests at far lags put the
samples back in their places, with a gap for each that a damaged line took (`Batch.places`).

What is remembered, and for how long
------------------------------------
- The *baseline* (baseline.py) is what the source should look like. It comes from the profile, or
  else from the first window of the first start-up that passes. A start-up that fails leaves none.
  After that no alarm, break or change of rate renews it, so a source that has faded cannot make
  its fault the new normal. Only the owner's reset does.
- The tests' *running evidence* is their sums over up to 256 windows. It outlives a gap, a pause, a
  silence, a reopening and a move, or a source with many of those could hide a faint fault. A span
  that has failed is left out of the longer sums. An alarm spends all of the evidence, and the next
  start-up sets up a new battery.
- The `History` is the fingerprints by which a replay is known, and the *penalty*: the samples that
  the next start-up must exceed. The caller keeps it, so it outlives any change of window.

bldaemon.pipeline has the table of which breaks drop the samples that wait. When samples come again
after one of those, a few may be dropped to put a periodic source back in phase.

Every cutoff follows from one budget for false alarms (limits.py). The same file says how large an
error in the model can pass unseen, which is what the margin is sized to absorb.
"""
