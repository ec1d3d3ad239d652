"""What an offline run has to tell its owner. The commands print it, and Python warns of it."""

from collections.abc import Iterator

from bldaemon.common import claims
from bldaemon.pipeline.offline import ByteRun
from bldaemon.sources.base import Source


class Remarks:
    """Gives each remark once."""

    def __init__(self, run: ByteRun) -> None:
        self._run, self._given = run, set[str]()

    def urgent(self) -> Iterator[str]:
        """A live run may never end, so what lowers or withholds its claim is said at once."""
        run, source = self._run, self._run.processor.plan.source
        kernel = [claims.WITHOUT_KERNEL] if run.backstop and run.backstop.without_kernel else []
        of_source = source.warnings if source else ()
        for words in (*of_source, *run.processor.intake.tally.warnings, *kernel):
            yield from self._once(words, words)
        yield from self._notices(["unjudged"] + ["fallback"] * run.doubts_matter)

    def notices(self) -> Iterator[str]:
        """The changes in the source that leave its claim as it was."""
        kinds = self._run.processor.accounts.notices
        return self._notices([kind for kind in kinds if kind not in ("unjudged", "fallback")])

    def final(self) -> Iterator[str]:
        """For when the run has ended, as these count what it left out."""
        yield from self.notices()
        tally = self._run.processor.intake.tally
        if tally.out_of_range:
            yield f"left out {tally.out_of_range:,} samples that lay outside the range."
        if tally.damaged_lines and not tally.form:
            yield f"skipped {tally.damaged_lines:,} damaged {tally.unit}."
        elif tally.skipped_lines or tally.damaged_lines:
            yield (
                f"skipped {tally.skipped_lines:,} lines that hold no samples, "
                f"and {tally.damaged_lines:,} damaged ones."
            )

    def fallback(self) -> Iterator[str]:
        """However the run ends, as an alarm does not take back the bytes that were written."""
        yield from self._notices(["fallback"] * self._run.doubts_matter)
        if self._run.fell_back:
            yield self.by_claim()

    def by_claim(self) -> str:
        counts, width = self._run.by_claim(), self._run.processor.plan.width
        parts = (f"{counts[each]:,} bytes {claims.worded(each, width)}" for each in claims.WORDS)
        return f"by claim: {'; '.join(parts)}."

    def _notices(self, kinds: list[str]) -> Iterator[str]:
        notices = self._run.processor.accounts.notices
        for kind in (kind for kind in kinds if kind in notices):
            yield from self._once(kind, claims.notice(kind, notices))

    def _once(self, key: str, words: str) -> Iterator[str]:
        if key not in self._given:
            self._given.add(key)
            yield words


def no_backstop(source: Source | None, option: str) -> Iterator[str]:
    """For an `option` that turns it off unasked."""
    if source and not source.recorded:
        yield f"{option} turns the backstop off. For keys, leave {option} out."
