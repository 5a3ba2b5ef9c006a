"""The public interface: one walk over it, from which come its record and its reference."""
