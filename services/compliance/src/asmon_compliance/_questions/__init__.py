"""The one list of what awaits whom, and of what each party can do about it."""
