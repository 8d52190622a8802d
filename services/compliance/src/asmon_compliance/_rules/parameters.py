"""The names and types of a rulebook's parameters. Their values, units and clauses are in rulebooks/."""

from datetime import date
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from asmon_compliance._rules.model import Meaning

Amount = Annotated[float, Field(ge=0, le=10_000, strict=True)]
Seconds = Annotated[float, Field(ge=0, le=600, strict=True)]
Minutes = Annotated[float, Field(ge=0, le=60, strict=True)]
Hours = Annotated[float, Field(gt=0, le=24, strict=True)]
Days = Annotated[int, Field(ge=0, le=366, strict=True)]
Switch = Annotated[bool, Field(strict=True)]
Width = Annotated[int, Field(ge=3, le=1200, strict=True)]
Count = Annotated[int, Field(ge=2, le=1000, strict=True)]
Lags = Annotated[tuple[Seconds, ...], Field(max_length=50), AfterValidator(lambda lags: tuple(sorted({0, *lags})))]
Text = Annotated[str, Field(max_length=100, pattern="[A-Za-z]"), AfterValidator(str.upper)]
Texts = Annotated[tuple[Text, ...], Field(max_length=200)]


class Phrases(BaseModel):
    """An entry of the vocabulary. With no phrases it fits any wording, and with no categories any category."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    meaning: Annotated[Meaning, AfterValidator(lambda meaning: meaning or Meaning.UNKNOWN)]
    phrases: Texts = ()
    categories: Texts = ()


class Rules(BaseModel):
    """The values in force on one day. Durations are bounded by how far around a day an assessment reads.

    A default serves only the rulebooks that runs stored before the parameter existed, and leaves its rule off.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    averaging: Literal["hour", "billing_period"]
    telemetry_gap_s: Seconds
    stamp_leeway_s: Annotated[float, Field(ge=0, le=5, strict=True)] = 0
    max_output_times_rating: Annotated[float, Field(ge=1, strict=True)] | Literal["none"] = "none"
    certification_includes_last_day: Switch
    settings_apply_on_agc: Switch
    max_droop_pct: Amount
    max_battery_droop_pct: Amount
    regulating_max_deadband_hz: Amount
    contingency_min_deadband_hz: Amount
    contingency_max_deadband_hz: Amount
    contingency_deadband_includes_ends: Switch
    odd_deadband_outcome: Literal["REVIEW", "BREACH"]
    manual_or_outage_outcome: Literal["REVIEW", "BREACH"]
    battery_words: Texts = ()
    data_due_days: Annotated[int, Field(ge=0, le=31, strict=True)] | Literal["none"] = "none"

    wordings: Annotated[tuple[Phrases, ...], Field(max_length=100)] = ()
    own_wordings: Annotated[tuple[Phrases, ...], Field(max_length=100)] = ()
    wording_fillers: Texts = ()
    wording_other_words: Texts = ()
    wording_reversing_prefixes: Texts = ()
    wording_letters_a_slip: Count = 1000
    charging_words: Texts = ()
    restart_max_min: Minutes = 0
    manual_margin_min: Minutes = 0
    order_followed_pct: Amount = 0
    manual_band_min_mw: Amount = 0
    manual_band_pct: Amount = 0

    judge_capacity: Switch = False
    headroom_tolerance_mw: Amount = 0
    headroom_tolerance_pct: Amount = 0
    headroom_calm_min: Minutes = 0
    headroom_after_order_min: Minutes = 0

    load_words: Texts = ()
    load_sheds_within_min: Minutes = 0
    load_min_shed_pct: Amount = 0

    nominal_hz: Annotated[float, Field(ge=55, le=65)]
    static_gain_from: Literal["rated_mw", "scheduled_mw"]
    event_min_duration_s: Seconds
    event_min_expected_mw: Annotated[Amount, Field(gt=0)]
    response_window_s: Seconds
    response_is_peak_in_window: Switch
    response_min_mw: Amount
    min_accuracy_pct: Amount
    accuracy_cap_pct: Annotated[float, Field(gt=0, strict=True)] | Literal["none"]
    max_response_time_s: Seconds
    review_when_schedule_delivered: Switch
    schedule_delivered_pct: Amount = 100
    prior_output_at: Literal["last_frequency_before_event", "last_sample_before_event"] = "last_sample_before_event"

    judge_sustained_response: Switch = False
    sustained_after_s: Seconds = 0
    sustained_min_span_s: Seconds = 0
    sustained_min_wanted_mw: Amount = 0
    min_sustained_pct: Amount = 0

    judge_instructions: Switch = False
    instruction_repeat_min: Minutes = 0
    instruction_max_min: Minutes = 0
    instruction_logged_within_s: Seconds = 0
    instruction_min_duration_s: Seconds = 0
    instruction_min_asked_mw: Amount = 0
    instruction_already_done_pct: Amount = 0
    instruction_response_mw: Amount = 0
    instruction_settles_min: Minutes = 0
    instruction_min_delivered_pct: Amount = 0

    agc_test: Literal["levels", "control_deadband"]
    agc_levels_of: Literal["step", "setpoint"]
    agc_first_level_pct: Amount
    agc_first_deadline_s: Seconds
    agc_second_level_pct: Amount
    agc_second_deadline_s: Seconds
    agc_ceiling_pct: Amount
    agc_tolerance_mw: Amount
    agc_tolerance_serves_first_level: Switch
    agc_later_command_eases: Switch
    agc_ceiling_look_back_s: Seconds
    min_agc_compliance_pct: Amount
    max_agc_response_time_s: Seconds
    agc_drift_mw: Amount
    agc_drift_pct: Amount
    agc_min_change_mw: Amount = 0
    bad_setpoint_is_unknown: Switch = False
    bad_state_is_unknown: Switch = False

    sync_deadline_min: Minutes
    delivery_deadline_min: Minutes
    band_pct: Amount
    band_min_mw: Amount
    band_holds_after_delivery: Switch
    dispatch_gap_s: Seconds
    new_call_after_min: Minutes
    trouble_within_min: Minutes
    call_max_h: Hours
    outage_within_min: Minutes
    transition_max_min: Minutes
    shutdown_max_min: Minutes
    instruction_holds_h: Hours
    schedule_margin_intervals: Annotated[int, Field(ge=0, le=12, strict=True)]
    status_needs_report_before: Switch = False
    negative_energy_is_a_schedule: Switch = False
    failure_words: tuple[str, ...]
    look_back: Literal["none", "whole_day", "unless_energy_followed"]

    examine_evidence: Switch = False
    fingerprint_governor_mean_s: Width = 3
    fingerprint_agc_mean_s: Width = 3
    fingerprint_quick_mean_s: Width = 3
    fingerprint_max_shift_s: Annotated[int, Field(ge=1, le=600, strict=True)] = 1
    fingerprint_lags_s: Lags = (0,)
    fingerprint_gap_s: Seconds = 0
    fingerprint_min_excitation: Annotated[Amount, Field(gt=0)] = 1
    fingerprint_min_explained_pct: Amount = 0
    fingerprint_follows_chi2: Amount = 0
    fingerprint_early_gain_pct: Amount = 0
    fingerprint_early_chi2: Amount = 0
    fingerprint_limited_misfit_pct: Amount = 0
    doubt_sound_strength_pct: Amount = 0
    doubt_hour_explained_pct: Amount = 0
    doubt_local_explained_pct: Amount = 0
    doubt_wholly_explained_pct: Amount = 0
    doubt_governor_late_s: Seconds = 0
    doubt_agc_late_s: Seconds = 0
    doubt_min_mw: Amount = 0
    doubt_min_hz: Amount = 0
    doubt_unusual_times: Amount = 0
    doubt_neighbours: Count = 2
    doubt_reach_min: Minutes = 0
    doubt_min_values: Count = 2
    doubt_min_turns: Count = 2
    doubt_noisy_turns_pct: Amount = 0
    doubt_scale_share_pct: Amount = 0
    doubt_ramp_pct: Amount = 0
    doubt_instruction_min: Minutes = 0
    doubt_records: Switch = False
    doubt_status_s: Seconds = 0
    doubt_generating_pct: Amount = 0
    doubt_limits: Switch = False
    doubt_noise_times: Amount = 0
    doubt_disturbance_pct: Amount = 0

    low_frequency_hz: Annotated[float, Field(ge=55, le=60)]
    high_frequency_hz: Annotated[float, Field(ge=60, le=65)]
    advice_tolerance_mw: Amount
    ramp_window_s: Seconds
    schedule_tolerance_mw: Amount | Literal["none"] = "none"
    schedule_tolerance_pct: Amount = 0

    business_days: Literal["calendar", "working"]
    extra_holidays: tuple[date, ...]
    results_due_business_days: Days
    consolidation_day_of_month: Annotated[int, Field(ge=1, le=28, strict=True)]
    feedback_min_days: Days = 0
    statement_due_days: Days | Literal["none"]
    deemed_receipt_days: Days
    request_due_days: Days
    decision_due_days: Days
    report_due_business_days: Days
