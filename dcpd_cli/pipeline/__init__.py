"""Settings, and the stages that take a job from files to a result."""
