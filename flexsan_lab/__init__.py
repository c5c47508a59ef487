"""Run the FlexSAN regenerative-satellite testbed on a lab laptop."""

__version__ = "0.2.0"
