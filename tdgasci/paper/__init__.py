"""The study of beryllium in the method's paper: what screening removes as the box grows."""
