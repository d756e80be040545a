"""A chart is described once. A page draws it as inline SVG, and `.plot()` through Matplotlib."""
