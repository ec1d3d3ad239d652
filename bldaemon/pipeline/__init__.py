"""One source's raw bytes to uniform bytes, as every command and the daemon make them.

Theory of operation
===================

A `Processor` (processor.py) is given whatever a source delivers, a chunk at a time, and answers
each chunk with a `Step`: the bytes that may now leave, and perhaps an alarm. It does no I/O.

    bytes -> Intake -> samples -> [Probe] -> Pipeline -> Step
             decode               holds      quarantine (health tests)
             skip                 the first  extractor, or conditioner
             grid                 window     output test
                                             ceiling and margin

The plan
--------
A `Plan` (plan.py) says how to read the source and what to make of it. It merges the owner's
choices, the profile and what the driver knows. A version 3 profile that was calibrated on the
device makes the plan complete, and the `Pipeline` (stages.py) is built from it at once.

Otherwise a first phase fills in what is open. The decoder works out the format, the form of the
lines and the grid from the first input. The `Probe` (probe.py) holds the first window of samples,
and takes from it their width and the source's pace; a slow source gets smaller windows and blocks.
It then hands over a complete plan, with the samples that it held, and the pipeline is built.

Such a plan is *on trial* until the source has passed start-up under it. If the trial fails, the
plan is thrown away with every guess behind it, and the first phase begins again. So nothing is
learnt from samples that failed. Once start-up has passed, the plan and the pipeline never change,
whatever the source does or however fast it runs. Only the owner's reset replaces them. (The offset
of a grid does follow a level that leaves its range: see decoding/numbers.py.)

Claims and credit
-----------------
Each window leaves the quarantine with the entropy that it showed, which goes into the pipeline's
`Ledger`. With the fallback, a window may also be in doubt. The exact method is then cut off, and
the conditioner takes its place until a window fits again. A step lists the claims of its bytes.

Two cores
---------
The stages after the quarantine are the `Production` (production.py). On a file, the windows that
passed in one step may *lag*: they go through the production during the next step, on a second core,
while that step's windows are tested. The bytes are the same, and still none comes from a window
that has not passed. A live source never lags. Nor does one whose reads may block, or one with the
fallback.

Faults
------
Every fault leaves as `Step.alarm`, whether it is input in the wrong format, silence, a failed
health test or a failed output test. A step's output always predates its alarm. offline.py ends its
run at the first one. The daemon goes on, and treats silence apart from the others, as shown below.

Signs of life
-------------
Only samples show that a source is alive. Error messages, blank lines and NULs do not. While a
decoder holds input back, lines and digits that may yet become samples count too, for as long as
there are more of them than before. The `SampleClock` (clock.py) keeps that account for every
command, and the limit on silence, the deadlines and the forecasts all come from it.

Breaks
------
A *break* is any place where the samples do not simply go on. At any moment a source has input in
three places. The decoder may hold an unfinished *line* or word. *Waiting* samples are in the probe
or the quarantine, and have not yet been vouched for. *Passed* samples have been, and lie in a block
of the extractor or of the margin that is not yet full. Each break does this to them, and to what
has been *learnt*, which is the guesses of the first phase and a baseline taken at start-up:

    break                line     skip   waiting  passed   learnt   penalty  state in `status`
    gap                  dropped  -      kept     kept     kept     kept     unchanged
    lost phase           dropped  -      dropped  kept     kept     kept     unchanged
    pause                dropped  -      dropped  kept     kept     kept     unchanged, and paused
    silence              dropped  again  dropped  kept     kept     kept     alarm, then starting
    silence at start-up  dropped  again  kept     kept     kept     kept     alarm, then starting
    reopening            dropped  again  dropped  kept     kept     kept     waiting, then starting
    alarm                kept     -      dropped  dropped  kept     kept     alarm, or failed
    failed trial         kept     -      dropped  dropped  dropped  kept     as its cause leaves it
    reset                dropped  again  dropped  dropped  dropped  dropped  starting

The rows:
- A *gap* is a loss that the driver or the decoder reports, such as an overrun or a damaged line.
  It is a *lost phase* if the model has a period and the number of lost samples is unknown, except
  that with the fallback a second loss among the waiting samples is a plain gap.
- A *pause* is the daemon's, while its pool is full.
- *Silence* is the limit passing with no sample. The daemon opens a device again, and the state is
  `starting` from the next sample on. *Reopening* is any other new opening, as after an unplug.
- *Alarm* is any fault but silence. Only these count towards the latch, whose state is `failed`.
  They also empty the source's share of the pool, which every other break leaves to be served. To be
  `healthy` again it must pass start-up, and stay clean for as long as it was failing, up to 10 s.
- A *trial fails* at an alarm; at a silence while other bytes keep coming, since the form may have
  been guessed wrongly; or when the source has slowed far below the pace of its first window.
- A *reset* is the owner's `bldaemon reset`, and the only way out of `failed`.

The columns:
- Every break marks its place, and no walk, context or block runs across the mark.
- A file's unfinished line is never dropped, and a pipe's outlives a pause, since neither loses a
  byte. The first samples from a pipe after a pause are dropped instead, as stale. A named pipe
  is kept open, so its line outlives all but a change of writer. Input in the wrong format, and a
  failed trial of a live text source, do cost the line.
- *Skip again* means that the warm-up of `skip` samples is left out once more. A sound card starts
  its stream anew after an overrun or a pause, so it skips again at those too.
- Where waiting samples are dropped, the source must pass start-up again before a new sample is
  used, and is then `healthy`. Its passed samples, if kept, end their block when samples next come.
- The *penalty* is how long the next start-up must last, which is as long as the last fault took to
  show. It is counted in samples, so it holds under a new plan with another window.
- The health tests keep their running evidence wherever passed samples are kept. The fingerprints by
  which a replay is known outlive every break.

breaks.py holds that table as code, and a test compares the two.

offline.py runs a processor once over an input, and integer_run.py ends such a run in integers.
accounts.py has the records that a processor gives out.
"""
