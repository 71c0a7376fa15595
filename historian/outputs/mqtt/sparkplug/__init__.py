"""The format `sparkplug`: an edge node of Sparkplug B 3.0."""
