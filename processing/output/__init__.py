"""The results folder and its report."""
