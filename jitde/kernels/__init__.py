"""The compiled layer. Private: nothing here is part of the interface."""
