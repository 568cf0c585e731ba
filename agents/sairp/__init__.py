"""Reference agents for SAIRP-v0."""

from .monotone_induction import monotone_backward_induction

__all__ = ["monotone_backward_induction"]
