"""What cached makes of a file of items under other settings."""


def test_a_value_over_a_lowered_limit_is_dropped_and_the_rest_kept(start, tmp_path):
    server = start("-e", tmp_path / "items", "-t", 1)
    with server.connect() as client:
        assert client.set(b"large", b"v" * 900_000) == client.set(b"small", b"v") == b"STORED"
    server.stop()
    with start("-e", tmp_path / "items", "-t", 3, "-I", "2k").connect() as client:
        assert (client.get(b"large"), client.get(b"small")) == (None, b"v")
        assert client.stats()["curr_items"] == 1
