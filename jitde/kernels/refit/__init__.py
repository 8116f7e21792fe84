"""Work on a model near given points: short descents, and the slopes behind errors. Python chooses the points."""
