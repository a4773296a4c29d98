"""The disturbing potential: the quantities observed of it, and their covariances."""
