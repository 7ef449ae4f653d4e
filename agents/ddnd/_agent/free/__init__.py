"""An agent under free timing, whose only inputs are frames and its own timer."""
