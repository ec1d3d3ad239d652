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
3. Do they still hold the entropy that they are credited with (gauges.py)?

Each window has one of these outcomes:

    passed      It leaves in its turn. If it holds less than the credit, it carries that ceiling.
    moved       Its probabilities differ from the window before. It leaves too, but starts a new
                block, since an exact method needs them to hold still only within a block.
    left out    It failed a test of dependence while the source was moving, as a sudden move looks
                like dependence. It is dropped, and so is the window before. If neither it nor the
                next window shows a move, it has failed after all.
    failed      This is an `Alarm` (alarm.py), which names the cause. Everything that waits is
                dropped, and start-up begins again.

A source that has strayed from its baseline, and passes all the same, gets a *notice*, which stops
nothing. output.py has one more test, on the extracted bytes, and its failure is an alarm too.

What is remembered, and for how long
------------------------------------
- The *baseline* (baseline.py) is what the source should look like. It comes from the profile, or
  else from the first window of the first start-up that passes. A start-up that fails leaves none.
  After that no alarm, break or change of rate renews it, so a source that has faded cannot make
  its fault the new normal. Only the owner's reset does.
- The tests' *running evidence* is their sums over up to 256 windows. It outlives a gap, a pause, a
  silence and a reopening, or a source with many of those could hide a faint fault. An alarm spends
  it, and the next start-up sets up a new battery.
- The `History` is the fingerprints by which a replay is known, and the *penalty*: the samples that
  the next start-up must exceed. The caller keeps it, so it outlives any change of window.

A gap only marks its place, and the window goes on filling. bldaemon.pipeline has the table of which
breaks drop the samples that wait. When samples come again after one of those, a few may be dropped
to put a periodic source back in phase.

Every cutoff follows from one budget for false alarms (limits.py). The same file says how large an
error in the model can pass unseen, which is what the margin is sized to absorb.
"""
