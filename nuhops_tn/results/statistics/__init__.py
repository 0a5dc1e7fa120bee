"""From single trajectories to means and error bars."""
