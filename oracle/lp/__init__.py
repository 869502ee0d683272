"""The linear program: its statement, its dual, the HiGHS solvers, and the certificate of a bound."""
