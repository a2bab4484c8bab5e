"""The ways, other than `config get cluster`, in which ElastiCache's clients ask for the nodes."""

from binary import Op, ask, packet

GET_CONFIG = 0x60
KEY = b"AmazonElastiCache:cluster"


def test_each_way_gives_the_same_nodes(new_ring):
    nodes = new_ring().grow(2)
    with nodes[0].connect() as text, nodes[0].connect() as binary:
        size = int(text.ask(b"config get cluster\r\n").split()[-1])
        config = text.replies.read(size)
        assert (text.line(), text.line()) == (b"", b"END")
        assert sorted(config.splitlines()[1].split()) == sorted(
            b"127.0.0.1|127.0.0.1|%d" % node.port for node in nodes)

        assert text.get(KEY) == config
        for request in packet(GET_CONFIG, b"cluster", opaque=7), packet(Op.GET, KEY, opaque=7):
            reply = ask(binary, request)
            assert (reply.opcode, reply.status, reply.opaque) == (request[1], 0, 7)
            assert (reply.extras, reply.key, reply.value) == (bytes(4), b"", config)
        assert text.set(KEY, b"mine").startswith(b"CLIENT_ERROR this key lists the ring's nodes")
        assert text.get(KEY) == config


def test_outside_a_ring_there_is_no_such_command_and_the_key_is_ordinary(start):
    server = start()
    with server.connect() as text, server.connect() as binary:
        assert ask(binary, packet(GET_CONFIG, b"cluster")).status == 0x81
        assert ask(binary, packet(Op.NOOP)).opcode == Op.NOOP
        assert text.get(KEY) is None
        assert text.set(KEY, b"mine") == b"STORED" and text.get(KEY) == b"mine"
