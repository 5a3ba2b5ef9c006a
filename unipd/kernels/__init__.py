"""Compiled CPU loops. They check no bounds: `unipd.data` validates what reaches them."""
