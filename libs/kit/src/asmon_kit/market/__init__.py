"""The market's own terms: its time, calendar, money and fixed words."""
