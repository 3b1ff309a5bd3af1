"""The operator's trust rules, as pure functions: no clock, no table, no wording."""
