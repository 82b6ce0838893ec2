"""Pacing turns a delivery plan, live counts and a time into each line's tier and offer."""
