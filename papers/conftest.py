"""nbval skips pictures, whose bytes differ between machines. Make it skip animations' frames too.

Their captions and the rest of their HTML are still compared, and `--check` compares their pixels.
"""


def pytest_collectstart(collector):
    if hasattr(collector, "sanitize_patterns"):
        collector.sanitize_patterns[r"data:image/png;base64,[A-Za-z0-9+/=]+"] = "a frame"
