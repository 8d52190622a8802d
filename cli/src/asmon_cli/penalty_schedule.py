"""A released name."""

from asmon_kit.party.penalty_schedule import read_penalty_schedule as read_penalty_schedule
