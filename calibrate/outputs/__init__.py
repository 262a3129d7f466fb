"""What people look at: figures, tables and exports."""

from .libraries import find_matplotlib_a_home

find_matplotlib_a_home()
