"""The tables of a suite's report, as text that every output format can show."""
