"""The compiled layer: the loop and the folders it is built from. Private. Imports none of jitde's Python layers."""
