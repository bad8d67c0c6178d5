"""What all the files of one call share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from comparison.reading.columns import Naming
from comparison.reading.notices import Account
from comparison.reading.repeats import Reported
from comparison.reading.streams import Streams
from comparison.reading.timings import Timings
from reference import Model


class Collected:
    """`flags` are what the caller gave for all rows, and `models` are the user's own.

    Means end up in `reported`, and histories in `streams`.
    """

    def __init__(self, naming: Naming, flags: Mapping[str, Any], models: Mapping[str, Model]) -> None:
        self.naming, self.flags, self.models, self.account = naming, flags, models, Account()
        self.reported: list[Reported] = []
        self.streams, self.timings = Streams(self.account), Timings(self.account)
        # The first spelling of each method's name, and the methods that no column names.
        self.spellings: dict[str, str] = {}
        self.unnamed: set[str] = set()
        # The sources that mention resampling, or whose count says nothing of time.
        self.may_be_resampled: set[str] = set()

    def leave_out(self, names: list[str]) -> None:
        if names:
            self.account.notice(f"{', '.join(names)}: not used; --columns OLD=NEW can rename one")
