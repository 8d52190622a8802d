"""Warns where a batch's files have probably been read without the profile that was meant for them."""

from collections.abc import Sequence

from asmon.ingest.v1.profiles_pb2 import SavedProfile
from asmon_ingest._batches.batch import Item
from asmon_ingest._datasets.layouts import LAYOUTS
from asmon_ingest._reading.columns.profiles import SourceProfile
from asmon_kit.data.companion_files import matches
from asmon_kit.messages.texts import listed


def refuse_beside_a_stray_profile(items: Sequence[Item]) -> None:
    """A profile that came as a file of data has been applied to nothing, so the files beside it may be misread."""
    if stray := next((item for item in items if item.problems.is_a_profile), None):
        for item in (item for item in items if not item.problems.errors):
            item.problems.file_name = item.label
            item.problems.error(f"it may need the profile {stray.label}, which was sent as data")


def _unmatched_names(item: Item, profiles: Sequence[SourceProfile]) -> list[Sequence[str]]:
    """Return the names of each of an item's sheets that none of these profiles has matched."""
    patterns = [pattern for profile in profiles for pattern in profile.matched_patterns]
    return [
        each.match_names
        for each in item.problems.surveys
        if not any(matches(pattern, each.match_names) for pattern in patterns)
    ]


def warn_of_unused_tables(items: Sequence[Item]) -> None:
    """A saved profile may serve more files than one day's batch has. It is questioned only if it has missed some."""
    uses: dict[tuple[str, str], list[tuple[Item, SourceProfile]]] = {}
    for item in items:
        for profile in item.profiles:
            uses.setdefault((profile.file_name, profile.text), []).append((item, profile))
    for own in uses.values():
        # A file that was not read to its end may hold what a table is meant for.
        if any(item.problems.errors and len(item.problems.surveys) != 1 for item, _ in own):
            continue
        (first, profile), matched = own[0], {pattern for _, each in own for pattern in each.matched_patterns}
        unused = [
            each for each in profile.patterns if each not in matched and each not in profile.patterns_used_elsewhere
        ]
        missed = [(item, names[-1]) for item, each in own for names in _unmatched_names(item, [each])]
        has_missed_telemetry = any(LAYOUTS[part.dataset].is_series for item, _ in missed for part in item.parts)
        if unused and (not profile.saved_name or not matched or has_missed_telemetry):
            problems = (missed[0][0] if missed else first).problems
            cause = f"no file matches {listed([repr(each) for each in unused])}, so that table is not used"
            without = f"; {listed([name for _, name in missed])} would be read without it" if missed else ""
            problems.file_name = profile.file_name
            problems.caution("PROFILE_UNUSED", cause + without)


def warn_of_saved_profiles_not_given(items: Sequence[Item], saved: Sequence[SavedProfile]) -> None:
    """A saved profile is never applied unasked, as another source's file may have the same name."""
    for item in items:
        given = {profile.saved_name.lower() for profile in item.profiles}
        unmatched = _unmatched_names(item, item.profiles)
        for each in (each for each in saved if each.name.lower() not in given):
            if any(matches(pattern, names) for pattern in each.patterns if pattern != "*" for names in unmatched):
                item.problems.file_name = item.label
                cause = f"your profile {each.name} matches this file, and is not used"
                item.problems.caution("PROFILE_UNUSED", cause, each.name, "give it with --saved-profile")
